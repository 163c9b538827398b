"""Estimates how far each parameter of an optimum may drift, from the trials that lie near it."""
