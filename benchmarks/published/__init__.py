"""The published methods, each on the problems of its publication."""
