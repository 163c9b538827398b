"""Keeps studies in Redis. `store.py` is the place to start."""
