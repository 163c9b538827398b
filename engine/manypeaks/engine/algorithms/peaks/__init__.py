"""The `peaks` algorithm. `algorithm.py` is the place to start."""
