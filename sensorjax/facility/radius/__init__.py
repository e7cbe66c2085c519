"""`MinRadius`, the p-center problem: a search over radii, with a cover at each."""
