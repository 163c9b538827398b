"""What the commands are built from: shared flags, signal handling, servers and workers."""
