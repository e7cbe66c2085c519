"""Working out the rows, in this process or on a cluster."""
