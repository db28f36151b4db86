"""Online adaptation: recursive least squares on the model's one-step error, with forgetting."""

import dataclasses
import math

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.errors import InputError
from kmpc_core.modelling.model import KoopmanModel

_PRIOR_UPDATES = 20.0  # what the training data count for
_SMOOTHING_PERIODS = 10
_SIGNIFICANCE = 5.0  # standard errors by which the mean error must stand out of its noise
_LEAST_BIAS = 0.01  # of the error in training
_TRIAL_PERIODS = 25
_MOST_LIMITED_PERIODS = 5
_WORSE = 2.0  # squared error over that of the last good model, at which a trial fails
_MOST_GAIN_CHANGE = 0.6
_MOST_RADIUS_GROWTH = 0.01


class Adapter:
    """Adapts only to an error that persists, so a quiet steady state leaves the model exactly as it is.

    Old data fade towards the training data, never towards nothing, so the gain stays bounded. Each new model
    is on trial against the last good one, and gives way to it if it predicts worse or looks implausible.
    """

    def __init__(self, model: KoopmanModel, memory: float) -> None:
        if not model.regressor_factor.any():
            raise InputError(
                f"model {model.name!r} cannot adapt: it was not fitted here, so its uncertainty is unknown"
            )
        self.model = self._good = self._first = model
        self.memory, self.fallbacks, self._skipped = memory, 0, 0.0
        self._measured, self._updates = model.lifting.measured, model.lifting.updates
        # In these coordinates the training data fill every direction alike.
        self._whiten = np.linalg.pinv(model.regressor_factor, rcond=1e-7).T
        self._prior = _PRIOR_UPDATES * self._updates * np.eye(len(self._whiten))
        self._least_bias = _LEAST_BIAS * np.sqrt(np.diag(model.residual_covariance)[:3])
        self._scale = 1 / np.maximum(np.diag(model.residual_covariance)[:3], 1e-300)
        self._largest_radius = max(abs(model.eigenvalues[0]), 1.0) + _MOST_RADIUS_GROWTH
        self._smoothing = 1 / (_SMOOTHING_PERIODS * self._updates)
        self._overlap = max(model.lifting.window / model.lifting.hop, 1.0)  # updates that share their noise
        self._bias, self._variance, self._count = np.zeros(3), 1 / self._scale, 0
        self._setbacks = self._rest_until = 0
        self._restart()

    def _rows(self, model: KoopmanModel) -> Array:
        return np.hstack([model.A, model.B])[: self._measured]

    def _restart(self) -> None:
        self._in_use = self._good_rows = self._rows(self._good)
        self._estimate, self._information = self._in_use.copy(), self._prior.copy()
        self._trial_errors, self._trial_updates, self._changed = np.zeros(2), 0, False

    def fall_back(self) -> KoopmanModel:
        self.fallbacks += 1
        self._setbacks += 1
        # Each setback in a row doubles the rest, so that a plant that the model cannot follow is mostly left alone.
        self._rest_until = self._count + _TRIAL_PERIODS * self._updates * 2 ** min(self._setbacks, 12)
        self.model = self._good
        self._restart()
        return self.model

    def skip(self) -> None:
        """The current limiter changed the input, so this update tells nothing of the model.

        If that goes on, the model is what drives the current there, and the first one takes over.
        """
        self._skipped += 1
        if self._skipped > _MOST_LIMITED_PERIODS * self._updates and self.model is not self._first:
            self._good = self._first
            self._skipped = 0
            self.fall_back()

    def update(self, regressor: Array, error: Array) -> None:
        """`error` is the measured z minus what `model` predicted from `regressor`, which is [z; u]."""
        self._count += 1
        self._skipped = max(self._skipped - 0.2, 0.0)
        self._bias += self._smoothing * (error[:3] - self._bias)
        self._variance += self._smoothing * ((error[:3] - self._bias) ** 2 - self._variance)
        noise = np.sqrt(self._variance * self._smoothing / 2 * self._overlap)
        if self._count > self._rest_until and np.any(
            np.abs(self._bias) > np.maximum(_SIGNIFICANCE * noise, self._least_bias)
        ):
            whitened, keep = self._whiten @ regressor, 1 - 1 / self.memory
            self._information = (
                keep * self._information + (1 - keep) * self._prior + np.outer(whitened, whitened)
            )
            own_error = error - (self._estimate - self._in_use) @ regressor
            self._estimate += np.outer(own_error, np.linalg.solve(self._information, whitened) @ self._whiten)
            self._changed = True
        if self.model is not self._good:
            self._judge(regressor, error)
        if self._changed and self._count % self._updates == 0:
            self._propose()

    def _judge(self, regressor: Array, error: Array) -> None:
        good_error = error + (self._in_use - self._good_rows) @ regressor
        self._trial_errors += [self._scale @ error[:3] ** 2, self._scale @ good_error[:3] ** 2]
        self._trial_updates += 1
        ours, theirs = self._trial_errors
        if self._trial_updates >= 3 * self._updates and ours > _WORSE * theirs:
            self.fall_back()
        elif self._trial_updates >= _TRIAL_PERIODS * self._updates:
            if ours < theirs:
                self._good, self._good_rows = self.model, self._in_use
                self._setbacks = 0 if not self._skipped else self._setbacks
            self._trial_errors[:], self._trial_updates = 0.0, 0

    def _propose(self) -> None:
        first, size = self._first, len(self._first.A)
        a, b = first.A.copy(), first.B.copy()
        a[: self._measured], b[: self._measured] = self._estimate[:, :size], self._estimate[:, size:]
        gain_change = np.linalg.norm((b - first.B)[:2]) / np.linalg.norm(first.B[:2])
        if math.isfinite(self._estimate.sum()) and gain_change < _MOST_GAIN_CHANGE:
            candidate = dataclasses.replace(first, A=a, B=b)
            if abs(candidate.eigenvalues[0]) <= self._largest_radius:
                self.model, self._in_use, self._changed = candidate, self._estimate.copy(), False
                return
        self.fall_back()
