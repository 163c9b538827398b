"""Tells basins apart, and keeps an archive with one optimum for each."""
