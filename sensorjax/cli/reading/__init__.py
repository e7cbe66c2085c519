"""From the files and values that the flags give to the inputs of a problem."""
