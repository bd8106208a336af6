"""The commands that make or change stores, as Python functions."""
