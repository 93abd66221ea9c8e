"""Connectivity matrices that another tool made: finding them, reading them, and their scale."""
