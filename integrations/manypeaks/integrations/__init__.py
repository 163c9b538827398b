"""Adapters that run the search inside other optimisation tools, with no server.

`optuna.PeaksSampler` and `gest.PeaksGenerator` are public. Each needs the extra of that name.
"""
