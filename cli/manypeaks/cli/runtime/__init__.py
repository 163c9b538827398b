"""What the commands run on: their flags, signals, servers and workers."""
