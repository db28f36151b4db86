"""Whether a recording comes from the topology in the settings.

The ripple decides at what current the dead time acts, and what the sensors catch at the sampling instant. So the
inductor's equation is fitted for each topology, and the residuals are compared.
"""

import dataclasses
from typing import get_args

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.estimation.equation_solving import residuals, solve
from kmpc_core.estimation.estimator import scales_of
from kmpc_core.estimation.regression import Figure
from kmpc_core.settings.config import Config
from kmpc_core.settings.modulation import Topology
from kmpc_core.signals.recording import Waveforms

_LEAST_PREFERENCE = 0.5
_CLEARLY_BETTER = 0.92  # a ratio of residuals: a smaller difference may be an error of both models
_SIGNIFICANCE = 5.0  # standard deviations
_BLOCKS = 16
_USUAL_RESIDUAL = 6.0  # of the median


def _residuals(data: Waveforms, config: Config, topology: Topology) -> Array:
    """In volts. Each topology is judged on the same samples: those in which the inner loop let the duty act."""
    scales, _ = scales_of([data], config)
    modulation = dataclasses.replace(scales.modulation, topology=topology)
    scales = scales._replace(modulation=modulation, skips_crossings=scales.modulation.has_slow_leg)
    signals, _, figures, known, _ = solve([data], scales)
    return residuals(signals, figures, known)


def _preference(first: Array, second: Array) -> Figure:
    """From two models' residuals: 1 if the data follow the first wherever the two differ, and −1 if the second.

    Noise and errors that both share drop out.
    """
    smaller = np.minimum(np.abs(first), np.abs(second))
    usual = smaller <= _USUAL_RESIDUAL * np.nanmedian(smaller)
    first, second = first[usual], second[usual]
    blocks = np.array_split(np.array([second**2 - first**2, (second - first) ** 2 + 1e-30]), _BLOCKS, axis=1)
    gains, differences = np.array([block.sum(axis=1) for block in blocks]).T
    preference = float(gains.sum() / differences.sum())
    return Figure(preference, float(np.linalg.norm(gains - preference * differences) / differences.sum()))


def _rules_out(first: Array, second: Array) -> bool:
    preference, deviation = _preference(first, second)
    better = np.nanmean(np.abs(first)) < _CLEARLY_BETTER * np.nanmean(np.abs(second))
    return bool(better and preference > max(_LEAST_PREFERENCE, _SIGNIFICANCE * deviation))


def other_topologies(data: Waveforms, config: Config) -> list[Topology]:
    """Those that the data allow, if they rule out the one in the settings. Otherwise none."""
    found = {topology: _residuals(data, config, topology) for topology in get_args(Topology)}
    allowed = [t for t in found if not any(_rules_out(other, found[t]) for other in found.values())]
    return [] if config.converter.topology in allowed else allowed


def has_more_ripple(topology: Topology, config: Config) -> bool:
    """Than the one in the settings, for which the current limiter leaves room."""
    typed = config.converter.modulation
    other = dataclasses.replace(typed, topology=topology)
    return other.largest_half_ripple(1.0, 1.0) > typed.largest_half_ripple(1.0, 1.0)
