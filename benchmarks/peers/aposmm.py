"""APOSMM (Larson and Wild, 2018) from libEnsemble, with NLopt's BOBYQA for its local runs.

libEnsemble's own functions keep the history, choose each start and make each local run. Its
generator would give each local run a process, which costs a millisecond a trial. With one worker
that is not needed, so the loop here calls them directly. A test shows that the trials are the same.
"""

import contextlib
import io
import math
import threading
from typing import Any

import numpy as np

from benchmarks.peers.run import Run
from manypeaks.engine.core.arrays import Vector

SAMPLE_SHARE = 0.2
"""The share of the budget that goes into the first sample."""


def options_for(run: Run, planned: int) -> dict[str, Any]:
    """Return APOSMM's options, with a first sample that suits a budget of `planned` trials."""
    size = run.dimension
    return {
        "initial_sample_size": max(2, round(SAMPLE_SHARE * planned)),
        "localopt_method": "LN_BOBYQA",
        "max_active_runs": 1,
        "xtol_abs": run.settings.step,
        "lb": np.zeros(size),
        "ub": np.ones(size),
        # These two are the defaults of libEnsemble's `APOSMM` class.
        "rk_const": 0.5 * (5 * math.gamma(1 + size / 2)) ** (1 / size) / math.sqrt(math.pi),
        "dist_to_bound_multiple": 0.5,
    }


def search(run: Run, planned: int | None = None) -> None:
    """Run APOSMM as for a budget of `planned` trials: by default, the run's own budget."""
    from libensemble.gen_funcs import persistent_aposmm as library

    options = options_for(run, planned or run.budget)
    size, sampled, *rule, _, history = library.initialize_APOSMM([], options, {"comm": None})
    wanted, state = options["initial_sample_size"], {"rand_stream": run.rng}
    while True:
        library.add_k_sample_points_to_local_H(wanted, options, state, size, None, history, {})
        history["f"][-wanted:] = [run.evaluate(each) for each in history["x_on_cube"][-wanted:]]
        sampled, wanted = sampled + wanted, 1
        while True:
            history["sim_ended"] = True
            library.update_history_dist(history, size)
            if not (
                starts := library.decide_where_to_start_localopt(history, size, sampled, *rule)
            ):
                break
            with contextlib.redirect_stdout(io.StringIO()):
                _LocalRun(run, options, history, starts[0]).make()


class _LocalRun:
    """One run of BOBYQA. It stands in for the queue through which libEnsemble asks for values."""

    def __init__(self, run: Run, options: dict[str, Any], history: Any, start: int) -> None:
        self.run, self.options, self.history = run, options, history
        self.rows = [start]
        self.message: Any = None
        self.begun = False

    def make(self) -> None:
        import nlopt
        from libensemble.gen_funcs.aposmm_localopt_support import run_local_nlopt
        from libensemble.gen_funcs.persistent_aposmm import update_history_optimal

        history, start = self.history, self.history[self.rows[0]].copy()
        history["started_run"][self.rows[0]] = True
        ready = _AlwaysSet()
        ready.set()
        try:
            run_local_nlopt(self.options, self, start["x_on_cube"], start["f"], ready, ready)
            end, converged = self.message.x, self.message.opt_flag
        except nlopt.RoundoffLimited:
            # This would end the whole search in libEnsemble. Here it ends only the local run.
            end, converged = history["x_on_cube"][min(self.rows, key=history["f"].item)], True
        row = history[update_history_optimal(end, converged, history, self.rows)]
        self.run.end_local_run((row["x_on_cube"].copy(), float(row["f"])))

    def put(self, message: Any) -> None:
        self.message = message

    def get(self) -> tuple[Vector, float]:
        from libensemble.gen_funcs.persistent_aposmm import add_to_local_H

        # The first point asked for is the start, whose value is known.
        if self.begun:
            add_to_local_H(self.history, self.message[None], self.options, local_flag=1)
            self.history["f"][-1] = self.run.evaluate(self.message)
            self.rows.append(len(self.history) - 1)
        self.begun = True
        return self.message, float(self.history["f"][self.rows[-1]])


class _AlwaysSet(threading.Event):
    """An event that nobody has to wait for."""

    def clear(self) -> None:
        pass
