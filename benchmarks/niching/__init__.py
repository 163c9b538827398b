"""Measures how many optima a method finds, and how soon."""
