"""How well a model predicts data that it was not fitted to, by the linear roll-out that the MPC uses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from kmpc_core.arrays import Array, fit_percent
from kmpc_core.errors import InputError, expect
from kmpc_core.modelling.compatibility import recording_differences
from kmpc_core.modelling.lifting import controlled_outputs
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.signals.health.check import health_warnings
from kmpc_core.signals.recording import Recording

OUTPUT_NAMES = ("Im<i>1", "Re<i>1", "<v>0")
_DIVERGED = 1e30


@dataclass(frozen=True)
class Correlations:
    """Correlations of the one-step errors of the controlled outputs. A good model leaves none."""

    lags: Array  # in updates
    with_self: Array  # lag × output
    with_inputs: Array  # lag × output × input
    bound: float  # that white errors stay within 99% of the time


class Validation:
    """A model's predictions on one recording.

    The outputs are the measured observables. A static dictionary holds no phasor or mean, so its outputs
    are the best linear read-out of those from its state.
    """

    def __init__(self, model: KoopmanModel, recording: Recording) -> None:
        expect(model, KoopmanModel, "Validation takes a model, and then a recording")
        expect(
            recording, Recording, "Validation takes one recording, such as the second that collect returns"
        )
        recording.check_in_step()
        if model.inputs != recording.inputs:
            raise InputError(
                f"the input of {model.name!r} is the {_INPUT_WORDS[model.inputs]}, "
                f"but that of {recording.name!r} is the {_INPUT_WORDS[recording.inputs]}"
            )
        if model.samples_per_period != recording.samples_per_period:
            raise InputError(f"{model.name!r} and {recording.name!r} differ in samples a period")
        self.model, self.recording = model, recording
        self.lifted = model.lifting.lift(recording)
        if model.dictionary.dictionary == "static":
            self.names, self._readout = list(OUTPUT_NAMES), model.readout
            self.measured = controlled_outputs(model.dictionary, recording)
        else:
            self.names, self._readout = model.lifting.names, np.eye(model.lifting.measured, len(model.A))
            self.measured = self.lifted.x[:, : model.lifting.measured]
        self.starts = np.flatnonzero(np.isfinite(self.lifted.x[:-1]).all(axis=1))
        """The updates that a prediction can start from."""
        if len(self.starts) < 2:
            raise InputError(f"{recording.name!r} is too short to validate {model.name!r} on")

    @property
    def warnings(self) -> list[str]:
        """Why the fit may mislead."""
        if self.model.has_seen(self.recording):
            return ["The model was fitted to this recording, so it will look better than it is."]
        differences = "; ".join(recording_differences(self.recording, self.model.config).values())
        another = [f"The recording is of another converter than the model: {differences}."] * bool(
            differences
        )
        return [*health_warnings([self.recording], for_model=False), *another]

    def _advance(self, x: Array, u: Array) -> Array:
        return np.asarray(np.clip(x @ self.model.A.T + u @ self.model.B.T, -_DIVERGED, _DIVERGED))

    def roll_out(self, start: int, steps: int) -> Array:
        """The outputs after updates `start` + 1 to `start` + `steps`, from the state measured at `start`."""
        x, states = self.lifted.x[start], []
        for update in range(start + 1, min(start + steps + 1, len(self.lifted.x))):
            x = self._advance(x, self.lifted.u[update])
            states.append(x)
            if not np.isfinite(x).all():  # a gap hid the input: start again from the data
                x = self.lifted.x[update]
        return np.reshape(states, (-1, len(x))) @ self._readout.T

    def ahead(self, steps: int) -> Array:
        """Every update's outputs as predicted `steps` updates before."""
        if not isinstance(steps, int | np.integer) or steps < 0:
            raise InputError(
                f"steps must be a whole number of updates, or None for a free run (got {steps!r})"
            )
        predicted, count = np.full(self.measured.shape, np.nan), len(self.measured) - steps
        if count > 0:
            x = self.lifted.x[:count]
            for step in range(1, steps + 1):
                x = self._advance(x, self.lifted.u[step : step + count])
            predicted[steps:] = x @ self._readout.T
        return predicted

    def fit(self, steps: int | None = 1) -> Array:
        """Fit % of each output `steps` ahead, or over a free run from the start if it is None."""
        if steps is not None:
            return fit_percent(self.measured, self.ahead(steps))
        start = int(self.starts[0])
        return fit_percent(self.measured[start + 1 :], self.roll_out(start, len(self.measured)))

    def correlations(self, most_lag: int = 20) -> Correlations:
        errors, inputs = (self.measured - self.ahead(1))[:, :3], self.lifted.u[:, :2]
        count = int(np.isfinite(errors[:, 0]).sum())
        errors, inputs = _standardised(errors), _standardised(inputs)
        lags = range(min(most_lag, len(errors) - 1) + 1)
        return Correlations(
            lags=np.array(lags, dtype=np.float64),
            with_self=np.array([np.sum(errors[k:] * errors[: len(errors) - k], axis=0) for k in lags]),
            with_inputs=np.array([errors[k:].T @ inputs[: len(inputs) - k] for k in lags]),
            bound=2.576 / math.sqrt(max(count, 1)),
        )


_INPUT_WORDS = {"duty": "duty", "current": "current reference"}


def _standardised(columns: Array) -> Array:
    centred = np.nan_to_num(columns - np.nanmean(columns, axis=0))
    return np.asarray(centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300))


def held_out_for(model: KoopmanModel, recordings: Sequence[Recording]) -> Recording | None:
    """The best one to validate on: unseen by the model if any is, and best of all collected with its training data."""
    suitable = [
        r for r in recordings if (r.inputs, r.samples_per_period) == (model.inputs, model.samples_per_period)
    ]
    partners = [
        later for earlier, later in pairwise(suitable) if model.was_fitted_to(earlier) and later.held_out
    ]
    return max(
        reversed(suitable),
        key=lambda r: (
            not model.has_seen(r),
            r in partners,
            not recording_differences(r, model.config),
            r.held_out,
        ),
        default=None,
    )


def fit_table(validation: Validation, horizon: int) -> tuple[list[str], list[list[str]]]:
    """Headings, and a row of fits (%) for each output."""
    fits = np.column_stack([validation.fit(steps) for steps in (1, horizon, None)])
    words = [
        ["n/a" if math.isnan(x) else f"{x:.1f}" if x > -1e3 else "diverges" for x in row] for row in fits
    ]
    return ["1 step", f"{horizon} steps", "Free run"], [
        [name, *row] for name, row in zip(validation.names, words, strict=True)
    ]
