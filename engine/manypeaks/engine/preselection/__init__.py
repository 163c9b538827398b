"""Preselection: a model picks which of several candidate points is worth a trial."""
