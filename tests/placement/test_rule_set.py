"""The one object that holds a problem's rules, whichever problem that is."""

import numpy as np
import pytest

import sensorjax as sj

pytestmark = pytest.mark.quick

SITES = [[0, 0], [1, 0], [5, 0], [9, 0]]
FIELD = sj.Field(sites=SITES, targets=[[0, 1], [9, 1]], radius=20)
RULES = {"separation": 2, "conflicts": [(2, 3)], "existing": [0], "forbidden": [2]}
PROBLEMS = {
    "cover": lambda: sj.MinCost(FIELD, **RULES),
    "maxcover": lambda: sj.MaxCoverage(FIELD, budget=9, **RULES),
    "radius": lambda: sj.MinRadius(FIELD, budget=9, **RULES),
    "impact": lambda: sj.MinImpact(FIELD, budget=9, **RULES),
    "detection": lambda: sj.soft.MinCostDetection(np.ones((2, 4)), level=0.5, sites=SITES, **RULES),
}


@pytest.mark.parametrize("build", PROBLEMS.values(), ids=PROBLEMS)
def test_every_problem_reads_checks_and_states_its_rules_alike(build):
    problem = build()
    assert (problem.separation, problem.conflicts.tolist()) == (2, [[2, 3]])
    assert problem.existing[:, 0].tolist() == [1, 0, 0, 0]
    assert problem.forbidden[:, 0].tolist() == [False, False, True, False]
    assert problem.limits is None
    assert np.argwhere(np.triu(problem.conflict_mask.to_dense())).tolist() == [[0, 1], [2, 3]]

    assert sj.verify(problem, [0, 1, 2, 3]).faults == (
        "A sensor is forbidden at site 2.",
        "The sensors at sites 0 and 1 stand closer than the separation.",
        "The sensors at sites 2 and 3 are listed as conflicting.",
    )
    assert problem.rules.sentences(unit="m", weight="the targets") == [
        "It starts from 1 existing sensor, at no cost.",
        "No new sensor may stand at 1 of the sites.",
        "Sensors must be at least 2 m apart.",
        "Some pairs of sites may not both hold a sensor.",
    ]


def test_a_limit_per_site_is_not_called_a_limit_per_type():
    def sentences(**limits):
        return sj.MinCost(FIELD, **limits).rules.sentences(unit="", weight="the targets")

    assert sentences(site_limit=2) == ["The most sensors at a site is 2."]
    assert sentences(capacity=2, type_limit=3) == ["The number of sensors of a type is limited."]


def test_a_matrix_of_floats_is_refused_as_forbidden():
    with pytest.raises(ValueError, match=r"forbidden has shape \(4, 1\) and dtype float64"):
        sj.MinCost(FIELD, forbidden=np.zeros((4, 1)))
