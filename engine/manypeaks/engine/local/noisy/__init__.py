"""The parts of `ResponseSurface`, the refinement for objectives whose repeats differ."""
