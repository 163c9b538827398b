"""The `simple-rs-cmsa-es` algorithm. `algorithm.py` is the place to start."""
