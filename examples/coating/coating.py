"""Two antireflection layers on glass, simulated by Steven Byrnes's transfer-matrix package tmm."""

from math import inf

from tmm import coh_tmm

INDICES = [1.0, 1.38, 2.1, 1.52]  # air, outer layer, inner layer, glass
WAVELENGTH = 550  # nm


def reflectance(outer: float, inner: float) -> float:
    """The share of light reflected head-on, for layer thicknesses in nm."""
    return float(coh_tmm("s", INDICES, [inf, outer, inner, inf], 0, WAVELENGTH)["R"])
