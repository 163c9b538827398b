"""Measures how many trials a method needs to list the optima of random problems."""
