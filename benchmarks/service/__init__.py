"""The speed of the service, on real processes."""
