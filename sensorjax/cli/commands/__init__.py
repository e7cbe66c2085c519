"""A file for each command: its flags, and `run`."""
