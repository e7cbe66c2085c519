"""The checks that `verify` makes of geometry, with a file for each part of a field.

They read a field's inputs, and share no code with what builds its coverage or its rows.
"""
