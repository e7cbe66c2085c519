"""Sensors that may stand anywhere, in place of on given sites."""
