"""Saved plans and timetables."""
