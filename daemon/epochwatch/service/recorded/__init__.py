"""Recorded files, and their replay through the monitor."""
