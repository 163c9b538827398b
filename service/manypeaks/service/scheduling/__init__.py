"""Finds trials for the workers that ask, and runs the search when too few are ready."""
