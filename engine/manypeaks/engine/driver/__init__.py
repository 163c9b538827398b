"""Drives any algorithm: numbers its trials, takes their outcomes, and reports the optima."""
