"""Runs a user's simulator on a study's trials."""
