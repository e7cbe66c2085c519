"""What columns mean: their names, their units and their cells."""
