"""Small random problems of every family, each with its optimum by brute force.

Nothing here uses a solver's code or a solver's tolerances. Sums are of positive numbers only, and
the lifetime's linear program is solved in exact fractions.
"""
