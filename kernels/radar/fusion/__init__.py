"""Joins what several sensors see into one set of tracks, and aligns the sensors."""
