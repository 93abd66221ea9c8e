"""The command line. It only parses and prints, and imports the numerical stack on demand."""

from fcstats.cli.app import main

__all__ = ["main"]
