"""Evaluators turn a trial into an `Outcome`, by running a command or calling a Python function.

`build.py` makes the kind that a study file asks for.
"""
