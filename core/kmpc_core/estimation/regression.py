"""Robust regression with priors and instrumental variables, and uncertainties that allow for model errors."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from kmpc_core.arrays import Array

_SPANS_PER_PERIOD = 10
_MOST_INDEPENDENT_ROWS = 1500  # a model's own errors repeat each period, and do not average out
_USUAL_RESIDUAL = 4.0  # of the median
_BLOCKS = 8
_CHANCE = 4.0  # rows overlap, which doubles what an instrument explains by chance; and that varies twofold
SIGNIFICANCE = 3.0  # standard deviations


class Figure(NamedTuple):
    value: float
    deviation: float  # standard

    def widened(self, *deviations: float) -> "Figure":
        """With further errors, which are independent of its own."""
        return Figure(self.value, math.hypot(self.deviation, *deviations))


class Unknown(NamedTuple):
    """A coefficient of an equation."""

    spread: float  # the prior's standard deviation
    expected: float = 0.0
    least: float = -math.inf  # it stays in the equation only if the data show it to be above this,
    significance: float = SIGNIFICANCE  # and this many standard deviations above zero


Equations = Mapping[str, Array]
"""A column for each unknown, and under "" what their weighted sum should be. Rows with NaN are left out."""
INSTRUMENTS = (
    "instruments"  # optional: a table whose columns follow the unknowns', but not the target's noise
)
PHASE = "phase"  # optional: of each row in the supply's half period, from 0 to 1


def smoothed(equations: Equations, samples_per_period: int, weights: Array | float = 1.0) -> Equations:
    """Every term through one window, which keeps the equation and loses most of the noise."""
    span = max(samples_per_period // _SPANS_PER_PERIOD, 2)
    stride = max(7 * span // 10, 1)  # out of step with the period, so that every phase is seen
    window = np.hanning(2 * span + 3)[1:-1] / (span + 1)
    return {
        name: (sliding_window_view(weights * term.T, len(window), axis=-1)[..., ::stride, :] @ window).T
        for name, term in equations.items()
    }


def _scatter(influences: Array, groups: Array) -> Array:
    """The variance of each coefficient, if the errors within a group of rows go together."""
    sums = (np.arange(_BLOCKS)[:, None] == np.floor(groups * _BLOCKS)) @ influences
    return np.asarray(np.sum((sums - sums.mean(axis=0)) ** 2, axis=0))


def _with_weak_instruments(covariance: Array, by_chance: Array) -> Array:
    """The covariance without the information `by_chance`, which any instruments at all would seem to give."""
    sizes, axes = np.linalg.eigh((covariance + covariance.T) / 2)
    root = axes * np.sqrt(np.abs(sizes))
    shares, turn = np.linalg.eigh(root.T @ by_chance @ root)
    directions = root @ turn
    left = np.maximum(1 - shares, np.sum(directions**2, axis=0))  # the prior's information always is
    return np.asarray(directions / left @ directions.T)


def _solved(columns: Array, target: Array, basis: Array | None, phase: Array | None) -> tuple[Array, Array]:
    """Coefficients and their deviations, for a unit prior about zero. Outlying rows count for less."""
    rows, count = columns.shape
    independent = min(max(rows - count, 1), _MOST_INDEPENDENT_ROWS)
    variance = least_variance = 1e-9 * float(target @ target) / rows + 1e-30
    weights, residuals = np.ones(rows), target
    for attempt in range(4):
        if attempt:
            usual = _USUAL_RESIDUAL * np.median(np.abs(residuals)) + 1e-150
            weights = usual / np.maximum(np.abs(residuals), usual)
            variance = least_variance + float(weights @ residuals**2) / independent
        weighted = columns * weights[:, None]
        if basis is not None:  # two-stage least squares
            weighted_basis = basis * weights[:, None]
            weighted = weighted_basis @ np.linalg.solve(weighted_basis.T @ basis, basis.T @ weighted)
        covariance = np.linalg.inv(weighted.T @ columns / variance + np.eye(count))
        solution = covariance @ (weighted.T @ target) / variance
        residuals = target - columns @ solution
    # What drifts shows between stretches of time, and an error of the model between parts of the period.
    influences = (weighted * residuals[:, None]) @ covariance / variance
    if basis is not None:
        unexplained = (columns * weights[:, None] - weighted).T @ columns / variance
        covariance = _with_weak_instruments(covariance, _CHANCE * basis.shape[1] / rows * unexplained)
    variances = covariance.diagonal() + _scatter(influences, np.arange(rows) / rows)
    return solution, np.sqrt(np.abs(variances) + (0.0 if phase is None else _scatter(influences, phase)))


def _usable(part: Equations) -> NDArray[np.bool]:
    return np.asarray(np.isfinite(sum(column for column in part.values() if column.ndim == 1)))


def usable_rows(equations: Sequence[Equations]) -> int:
    return sum(int(_usable(part).sum()) for part in equations)


def _orthonormal(instruments: Array) -> Array:
    basis, sizes, _ = np.linalg.svd(
        instruments / (np.linalg.norm(instruments, axis=0) + 1e-150), full_matrices=False
    )
    return np.asarray(basis[:, sizes > 1e-9])


def fit(equations: Sequence[Equations], unknowns: Mapping[str, Unknown]) -> dict[str, Figure]:
    """An unknown that the data do not show comes back as 0.

    It may yet be there, so each deviation also covers the fit that keeps every unknown.
    """
    names, usable = list(unknowns), np.concatenate([_usable(part) for part in equations])
    joined = {name: np.concatenate([part[name] for part in equations])[usable] for name in equations[0]}
    table, phase = np.column_stack([joined[name] for name in (*names, "")]), joined.get(PHASE)
    basis = _orthonormal(joined[INSTRUMENTS]) if INSTRUMENTS in joined else None
    whole: dict[str, Figure] = {}
    kept = list(names)
    while True:
        spreads, expected, least, significance = np.array([unknowns[name] for name in kept]).T
        columns = table[:, [names.index(name) for name in kept]]
        values, deviations = _solved(columns * spreads, table[:, -1] - columns @ expected, basis, phase)
        values, deviations = values * spreads + expected, deviations * spreads
        found = {
            name: Figure(float(x), float(dx)) for name, x, dx in zip(kept, values, deviations, strict=True)
        }
        whole = whole or found
        margins = np.where(values > least, values, np.minimum(values, 0.0)) / deviations - significance
        margins[np.isinf(least)] = math.inf
        if margins.min() >= 0:
            break
        del kept[int(margins.argmin())]
    chosen = {name: found[name].value if name in found else 0.0 for name in names}
    return {
        name: Figure(value, whole[name].deviation).widened(value - whole[name].value)
        for name, value in chosen.items()
    }
