"""What a sweep searches, and Optuna's choice of the next values."""

import itertools
import json
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import optuna
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

from hpcfwi.errors import InputError
from hpcfwi.workflows import load
from hpcfwi.workflows.base import Job
from hpcfwi.workflows.tune.job import Range, TuneJob
from hpcfwi.workflows.tune.ledger import Trial, Values

CONTOUR_WEIGHT = "loss.contour_weight"
_EARLY_STAGES, _LAST_STAGE = ("curriculum.distorted", "curriculum.single"), "curriculum.multi"
_READY = {
    "loss_weights": {CONTOUR_WEIGHT: Range(min=0.003, max=3, log=True)},
    "curriculum": dict.fromkeys(_EARLY_STAGES, Range(min=0, max=0.45, step=0.05)),
}
_RANDOM_TRIALS = 5  # that must have ended before TPE leads
_FRESH_DRAWS = 5  # by TPE, before chance is asked for values that are new


class Space:
    def __init__(self, job: TuneJob) -> None:
        self._job, self._shares = job, "curriculum" in job.ready
        ready = {key: axis for name in job.ready for key, axis in _READY[name].items()}
        keys = [*ready, *[_LAST_STAGE] * self._shares, *job.search]
        for key, other in itertools.permutations(keys, 2):
            if f"{other}.".startswith(f"{key}."):
                raise InputError(f"search: {other} would be searched twice. Remove {key}.")
        self.axes: dict[str, Range | list[Any]] = ready | job.search
        self._distributions = {key: self._distribution(key) for key in self.axes}

    def size(self) -> float:
        """The number of different trials."""
        return math.prod(map(_size, self._distributions.values()))

    def extremes(self) -> Iterator[Values]:
        """Each key alone at each of its choices, or at both ends of its range."""
        for key, axis in self.axes.items():
            ends = axis if isinstance(axis, list) else (axis.min, axis.max)
            yield from ({key: value} for value in ends)

    def job(self, values: Values, **keys: Any) -> Job:
        """The searched job with these values, or its refusal."""
        changes = (f"{key}={as_text(value)}" for key, value in values.items())
        return load(self._job.job | {"output": self._job.output} | keys, changes)[1]

    def own_values(self, job: Job) -> Values:
        """Those of the job's own values that the search holds."""
        values = {key: _at(job, key) for key in self.axes}
        if self._shares:
            total = sum(_at(job, key) for key in (*_EARLY_STAGES, _LAST_STAGE))
            values |= {key: _tidy(values[key] / total) for key in _EARLY_STAGES}
        own = {}
        for key, axis in self.axes.items():
            if isinstance(axis, list):
                for choice in axis:
                    if _at(self.job({key: choice}), key) == values[key]:
                        own[key] = choice
            elif isinstance(values[key], int | float) and _holds(axis, values[key]):
                own[key] = values[key]
        return own

    def draw(self, trials: Sequence[Trial], fixed: Values) -> Values:
        """Values that no trial has had. They follow from the seed and the trials alone."""
        taken = [trial.values for trial in trials]
        with warnings.catch_warnings(action="ignore"):
            optuna.logging.set_verbosity(optuna.logging.ERROR)
            history = [self._frozen(trial) for trial in trials]
            for attempt in itertools.count():
                seed = np.random.SeedSequence([self._job.seed, len(trials), attempt])
                known = history if attempt < _FRESH_DRAWS else []
                values = self._ask(known, fixed, int(seed.generate_state(1)[0]))
                if values not in taken:
                    break
        return values

    def _ask(self, history: list[Any], fixed: Values, seed: int) -> Values:
        sampler = optuna.samplers.TPESampler(
            n_startup_trials=_RANDOM_TRIALS, seed=seed, multivariate=True, constant_liar=True
        )
        study = optuna.create_study(sampler=sampler)
        study.add_trials(history)
        study.enqueue_trial(self._parameters(fixed))
        values = {}
        for key, drawn in study.ask(self._distributions).params.items():
            axis = self.axes[key]
            values[key] = axis[drawn] if isinstance(axis, list) else drawn
            if isinstance(axis, Range) and axis.step and isinstance(drawn, float):
                values[key] = _tidy(drawn)
        if self._shares:
            values[_LAST_STAGE] = _tidy(1 - sum(values[key] for key in _EARLY_STAGES))
        return values

    def _frozen(self, trial: Trial) -> optuna.trial.FrozenTrial:
        """TPE ignores failures, and would try them again. As pruned at once, they rank last."""
        states = {"done": TrialState.COMPLETE, "running": TrialState.RUNNING}
        last = trial.curve[-1:] if trial.status == "pruned" else []
        return optuna.trial.create_trial(
            state=states.get(trial.status, TrialState.PRUNED),
            value=trial.score if trial.status == "done" else None,
            params=self._parameters(trial.values),
            distributions=self._distributions,
            intermediate_values={max(trial.rungs, default=0): score for _, score in last},
        )

    def _parameters(self, values: Values) -> dict[str, Any]:
        axes = {key: axis for key, axis in self.axes.items() if key in values}
        return {
            k: a.index(values[k]) if isinstance(a, list) else values[k] for k, a in axes.items()
        }

    def _distribution(self, key: str) -> Any:
        """A range holds whole numbers if the job reads its ends and its first step as such."""
        axis = self.axes[key]
        if isinstance(axis, list):
            return CategoricalDistribution(range(len(axis)))
        ends = []
        for value in (axis.min, axis.max, *([_tidy(axis.min + axis.step)] if axis.step else [])):
            try:
                ends.append(_at(self.job({key: value}), key))
            except InputError as error:
                raise refusal({key: value}, error) from None
        if not all(type(end) in (int, float) for end in ends):
            raise InputError(f"search: {key} takes no number. Give a list of its values.")
        with warnings.catch_warnings(action="ignore"):  # that the last step falls short of max
            if float in map(type, ends):
                return FloatDistribution(axis.min, axis.max, axis.log, axis.step)
            return IntDistribution(ends[0], ends[1], axis.log, int(axis.step or 1))


def refusal(values: Values, error: InputError) -> InputError:
    changes = ", ".join(f"{key}={as_text(value):.80}" for key, value in values.items())
    return InputError(f"search: the job refuses {changes}: {error}")


def as_text(value: Any) -> str:
    """As an override takes it."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _at(job: Job, key: str) -> Any:
    value: Any = job.model_dump()
    for name in key.split("."):
        value = value.get(name) if isinstance(value, dict) else None
    return value


def _tidy(value: float) -> float:
    return float(f"{value:.12g}")


def _holds(axis: Range, value: float) -> bool:
    steps = (value - axis.min) / axis.step if axis.step else 0
    return axis.min <= value <= axis.max and abs(steps - round(steps)) < 1e-9


def _size(distribution: Any) -> float:
    if isinstance(distribution, CategoricalDistribution):
        return len(distribution.choices)
    width = distribution.high - distribution.low
    return round(width / distribution.step) + 1 if distribution.step else math.inf
