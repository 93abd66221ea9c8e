"""Saved results: writing them safely, and opening them again."""
