"""What the descriptions of all the families on a field share."""
