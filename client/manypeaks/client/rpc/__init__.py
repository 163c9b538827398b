"""The calls to the service. `client.py` and `study.py` hold the public classes."""
