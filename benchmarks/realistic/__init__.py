"""Measures whether the optima that default settings list are true, on awkward problems."""
