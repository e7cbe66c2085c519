"""The forms in which a concrete placement reaches the set-cover engine."""
