"""Reads a study file, or a mapping of the same shape, and checks it."""
