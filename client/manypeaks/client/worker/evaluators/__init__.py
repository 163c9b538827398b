"""What turns a trial into a value: a command, or a Python function. `build.py` chooses."""
