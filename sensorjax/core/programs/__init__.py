"""Linear and integer programs: the one door to CVXPY and HiGHS."""
