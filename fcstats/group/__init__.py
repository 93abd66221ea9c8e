"""Across subjects: group connectomes, and comparisons between people."""
