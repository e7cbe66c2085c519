"""The ways in which a site sees a target. Each gives a relation."""
