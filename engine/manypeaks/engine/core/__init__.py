"""What every other layer of the engine builds on: the space, losses, and saved state."""
