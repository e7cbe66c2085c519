"""Covers with requirements that dropping a column can break.

These are a share of the weight, a limit on what each site serves, and one connected network. The
rest of the engine solves their relaxations.
"""
