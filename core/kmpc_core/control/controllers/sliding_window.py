"""The latest samples, lifted as they arrive."""

import functools

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.inner_loop.interface import I, V
from kmpc_core.modelling.lifting import Lifting


class SlidingWindow:
    def __init__(self, lifting: Lifting) -> None:
        self._lifting = lifting
        signals, new = np.full((lifting.window, 3), np.nan), min(lifting.hop, lifting.window)
        # Views, made once because slicing costs more than the arithmetic.
        self._signals, self._older, self._newer = (
            signals.ravel(),
            signals[:-new].ravel(),
            signals[new:].ravel(),
        )
        self._i_and_v, self._v, self._inverse_v = signals[-new:, :2], signals[-new:, 1], signals[-new:, 2]
        self._wanted = (slice(-new, None), slice(I, V + 1))

    @functools.cached_property
    def linear_form(self) -> tuple[Array, Array] | None:
        """The signals and the weights of a `LinearLaw`, if z is linear in them."""
        lifting = self._lifting
        if lifting.measured != lifting.weights.shape[1] or lifting.hop > lifting.window:
            return None
        weights = lifting.weights.transpose(0, 3, 2, 1).reshape(lifting.updates, -1, lifting.measured)
        return self._signals, np.ascontiguousarray(weights)

    def measure(self, update: int, samples: Array) -> Array:
        """z with this update's samples. It is NaN until the window is full, and while it holds a gap."""
        self._older[:] = self._newer
        self._i_and_v[:] = samples[self._wanted]
        np.reciprocal(self._v, self._inverse_v)
        return self._lifting.measure(update, self._signals)
