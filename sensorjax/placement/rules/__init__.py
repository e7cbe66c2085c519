"""The rules on where sensors may stand, with a file for each. `rule_set.py` holds them together.

To add a rule:

1. Write a `PlacementRule` in a new file here, and list it in `RuleSet.of`.
2. Give its keyword to the problems that take it, and its attribute to `ProblemWithRules`.
3. Check it in `placement/verify/rules.py`, with code of its own.
"""
