"""Maps: `plan` and `depth`, the sheet that they draw on, and a file for each kind of layer."""
