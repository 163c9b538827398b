"""Imports results from CSV, and exports them as CSV or JSON Lines."""
