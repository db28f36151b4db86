"""Type names shared by the numerical code."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmpc_core.errors import InputError

Array = NDArray[np.float64]
Phasors = NDArray[np.complex128]

Progress = Callable[[float], None]
"""Told the fraction done, from 0 to 1. It may raise `Cancelled`."""


def no_progress(fraction: float) -> None:
    """The `Progress` of a caller who does not watch."""


def part_of(progress: Progress, index: int, count: int) -> Progress:
    """The `Progress` of one of `count` equal parts of the work."""
    return lambda fraction: progress((index + fraction) / count)


def frozen(values: Any) -> Array:
    """A read-only float64 view, so that a shared value cannot be changed in place."""
    array = np.asarray(values, dtype=np.float64).view()
    array.flags.writeable = False
    return array


def real_array(name: str, values: Any) -> Array:
    """A copy of what a user gave, or an error that names it."""
    try:
        if not np.iscomplexobj(values):
            return np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be an array of real numbers")


def fit_percent(measured: Array, predicted: Array) -> Array:
    """100 (1 - norm(y - yhat)/norm(y - mean(y))) for each column, over the rows that both have."""
    both = np.isfinite(measured).all(axis=1) & np.isfinite(predicted).all(axis=1)
    if both.sum() < 2:
        return np.full(measured.shape[1], np.nan)
    y = measured[both]
    spread = np.linalg.norm(y - y.mean(axis=0), axis=0)
    error = np.linalg.norm(y - predicted[both], axis=0)
    return np.asarray(100 * (1 - error / np.where(spread > 0, spread, np.nan)))
