"""`MinImpact`, the p-median problem: swap search, a Lagrangian bound, and then HiGHS."""
