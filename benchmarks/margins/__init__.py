"""How close the margins of optima come to those that a scan of the true function gives."""
