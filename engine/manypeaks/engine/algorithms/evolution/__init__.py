"""The published methods that evolve one population."""
