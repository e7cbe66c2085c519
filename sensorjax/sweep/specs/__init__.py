"""What to sweep: from a `Spec` to the instance and the method of each row."""
