"""The algorithms that a study can choose. No family of them imports another."""
