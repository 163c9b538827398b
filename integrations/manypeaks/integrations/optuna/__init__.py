"""`PeaksSampler`, with which an Optuna study finds every optimum. The submodules are internal."""

from manypeaks.integrations.hosts import require

_optuna = require("PeaksSampler", module="optuna", extra="optuna", package="optuna")
if not hasattr(_optuna.Trial, "set_constraint"):
    raise ImportError("PeaksSampler needs Optuna 5 or later: run `pip install --upgrade optuna`")

from manypeaks.integrations.optuna.sampler import PeaksSampler  # noqa: E402

__all__ = ["PeaksSampler"]
