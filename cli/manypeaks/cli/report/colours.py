"""The colours of the designs and the trials, in the report and the dashboard alike."""

COLOURS = (
    *("#d55e00", "#009e73", "#cc79a7", "#e69f00", "#0072b2", "#8c564b", "#7a4fc2", "#56b4e9"),
    *("#7f7f00", "#333333"),
)
"""The designs' colours. Most are Okabe and Ito's, which colour-blind people can tell apart."""
FAILED = "#e8a9a0"
INFEASIBLE = "#e3cf9a"


def colour(rank: int) -> str:
    """Return the colour of the design of this rank, counting from 0, in every picture and table."""
    return COLOURS[rank % len(COLOURS)]
