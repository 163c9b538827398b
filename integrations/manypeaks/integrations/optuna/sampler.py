"""`PeaksSampler`, which connects the search to Optuna's interface for samplers."""

import copy
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from manypeaks.engine.core.problem import optional_size
from manypeaks.integrations.ask_tell import Listing, seed_from
from manypeaks.integrations.optuna.definition import Point
from manypeaks.integrations.optuna.steps import STEP_KEY, Chain, step_of, trials_of


class PeaksSampler(BaseSampler):
    """An Optuna sampler that searches for every optimum of one objective.

    The search is kept in the study's storage. A new sampler goes on where the last one stopped,
    and threads and processes that work on one study share one search.

    Parameters
    ----------
    seed : int, optional
        Makes the search repeatable. A study keeps the seed that it began with.
    tolerance, window, noise : float, optional
        As for `manypeaks.engine.find_optima`. One that is left out stays as the study last had it.

    Raises
    ------
    ValueError
        If an argument is wrong. A study with several objectives raises it at its first trial.

    Examples
    --------
    >>> import optuna
    >>> sampler = PeaksSampler(seed=1)
    >>> study = optuna.create_study(sampler=sampler)
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -2, 2) ** 2 - 1) ** 2, n_trials=150)
    >>> sorted(round(trial.params["x"], 2) for trial in sampler.optima(study))
    [-1.0, 1.0]
    """

    def __init__(
        self,
        seed: int | None = None,
        *,
        tolerance: float | None = None,
        window: float | None = None,
        noise: float | None = None,
    ) -> None:
        self._seed = seed_from(seed)
        given = {"tolerance": tolerance, "window": window, "noise": noise}
        sizes = {key: optional_size(key, value) for key, value in given.items()}
        self._settings = {key: size for key, size in sizes.items() if size is not None}
        self._lock = threading.Lock()
        self._chains: dict[tuple[str, datetime | None], Chain] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the lock, and the searches, which a copy restores from their studies."""
        return vars(self) | {"_lock": None, "_chains": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def optima(self, study: Study) -> list[FrozenTrial]:
        """Return a feasible trial for each optimum within `window` of the best, the best first.

        A local search has failed to improve each of them. If the list is empty or short, see
        `candidates`. It is safe to call this at any time, and on a study that was only loaded.
        """
        return self._listed(study, "optima")

    def local_optima(self, study: Study) -> list[FrozenTrial]:
        """Return a trial for each optimum that is outside the `window`, the best first."""
        return self._listed(study, "local_optima")

    def candidates(self, study: Study) -> list[FrozenTrial]:
        """Return the best feasible trial of each promising search that needs more trials."""
        return self._listed(study, "candidates")

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        """Refuse a study with several objectives, before anything is evaluated."""
        _check_objectives(study)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Return nothing, because only `sample_independent` learns the range that a trial uses."""
        return {}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Return nothing, as the relative search space is empty."""
        return {}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Return one value of the trial's point, or a random one if the point has none in range."""
        value = self._point_for(study, trial).get(param_name)
        if value is not None and param_distribution._contains(value):
            return param_distribution.to_external_repr(value)
        # The trial's number is part of the seed, so that a resumed study draws new values.
        entropy = np.random.SeedSequence([self._seed, trial.number, len(trial.params)])
        random = RandomSampler(int(entropy.generate_state(1)[0]))
        return random.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """End `Study.optimize` once every point of a discrete space has been tried.

        Results are not taken here, but from the storage at the next step. That way they include
        those of `add_trial`, of failed heartbeats and of other processes.
        """
        step = step_of(trial)
        if step and step.get("exhausted") and trial.params.keys() == step["point"].keys():
            with suppress(RuntimeError):  # Under ask and tell there is no loop to stop.
                study.stop()

    def _point_for(self, study: Study, trial: FrozenTrial) -> Point:
        if step := step_of(trial):
            return step["point"]
        if trial.system_attrs.get("fixed_params") or STEP_KEY in trial.system_attrs:
            # An enqueued or retried trial has values of its own, so it cannot answer a proposal.
            return {}
        with self._chain_of(study, trials_of(study)) as chain:
            return chain.extend(study, trial, self._settings)["point"]

    def _listed(self, study: Study, listing: Listing) -> list[FrozenTrial]:
        _check_objectives(study)
        if not (trials := trials_of(study)):
            return []
        with self._chain_of(study, trials) as chain:
            # Another thread may have made steps while this one waited for the lock.
            trials = trials_of(study)
            numbers = chain.listed(listing, trials, self._settings)
        return [copy.deepcopy(trials[number]) for number in numbers]

    @contextmanager
    def _chain_of(self, study: Study, trials: Sequence[FrozenTrial]) -> Iterator[Chain]:
        """Yield the study's search, up to date with `trials`, to one thread at a time."""
        # A name alone could be that of a deleted study, or of one in another storage.
        key = study.study_name, trials[0].datetime_start
        maximize = study.direction == StudyDirection.MAXIMIZE
        with self._lock:
            # It is put back only on success, because Ctrl-C can leave a search half changed.
            chain = self._chains.pop(key, None) or Chain(self._seed, maximize)
            chain.catch_up(trials)
            yield chain
            self._chains[key] = chain


def _check_objectives(study: Study) -> None:
    if (count := len(study.directions)) > 1:
        raise ValueError(
            f"PeaksSampler finds the optima of one objective, and this study has {count}. Combine "
            "them into one, or limit all but one with trial.set_constraint."
        )
