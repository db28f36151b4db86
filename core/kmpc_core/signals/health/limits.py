"""Where an instrument could not follow: clipping, a channel that stands still, a gate sampled too slowly."""

import math

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.signals.alignment import STEPWISE, Signal, switching_edges
from kmpc_core.signals.finding import Finding
from kmpc_core.signals.health.cycles import Indices, runs_of, some_of
from kmpc_core.signals.health.samples import place, spans_of

_LEAST_LEVELS = 12  # fewer make a switching signal, or a flat one
_PILE_UP = 3.0  # samples at the very extreme, over those just inside it
_STILL_PERIODS = 3
_LEAST_CARRIER_SAMPLES = 20
_GATE_ERROR = 0.12  # of the excitation


def _leaving_out(t: Array, at: Indices, frequency: float) -> str:
    """What mending does, if half the periods would remain."""
    return "That was left out" * bool(
        len(np.unique(np.floor(t[at] * frequency))) < (t[-1] - t[0]) * frequency / 2
    )


def _piled_up(values: Array, extreme: float, band: float) -> Indices:
    """The samples at an extreme, if far more are exactly there than near it. A flattened crest keeps its noise."""
    distance = np.abs(values - extreme)
    at = np.flatnonzero(distance == 0)
    runs = runs_of(at)
    lengths = runs[:, 1] - runs[:, 0] + 1
    changes = int(np.count_nonzero(np.diff(values)))
    usual_length = len(values) / (1 + changes)  # a slow channel repeats every value
    is_a_rest = len(runs) == 1 and (at[0] == 0 or at[-1] == len(values) - 1)
    piled = len(at) > _PILE_UP * max(int(np.sum(distance <= band)) - len(at), 2)
    if piled:  # a coarse converter piles samples up at each of its codes
        others = values[(distance > 0) & (distance < np.ptp(values) / 2)]
        piled = len(at) > 2 * np.unique(others, return_counts=True)[1].max(initial=0)
    return at if piled and lengths.max() > 2 * usual_length and not is_a_rest else at[:0]


def clipping(role: str, signal: Signal, frequency: float) -> list[Finding]:
    t, values = signal
    levels = np.unique(some_of(values))
    if role in STEPWISE or len(levels) < _LEAST_LEVELS or (role == "mu" and len(switching_edges(values))):
        return []
    low, high = float(values.min()), float(values.max())
    band = max(0.01 * (high - low), 2.5 * float(np.median(np.diff(levels))))
    # A diode holds a current at zero, and a duty has limits of its own.
    extremes = [x for x in (low, high) if abs(x) > 0.05 * (high - low) and (role != "mu" or abs(x) < 0.85)]
    piles = {x: at for x in extremes if len(at := _piled_up(values, x, band))}
    if not piles:
        return []
    at = np.sort(np.concatenate(list(piles.values())))
    return [
        Finding(
            "clipped",
            role,
            f"{role} is clipped at {' and '.join(f'{x:.4g}' for x in piles)} {place(t, at)}",
            "Record it again with a wider range",
            spans_of(t, at),
            mending=_leaving_out(t, at, frequency),
        )
    ]


def standing_still(role: str, signal: Signal, frequency: float, *, switching: bool) -> list[Finding]:
    """Exactly unchanged for periods, though elsewhere it changes many times in each."""
    t, values = signal
    same = values[1:] == values[:-1]
    if role not in ("i", "v") or not same.any():
        return []
    runs = runs_of(np.flatnonzero(same)) + np.array([0, 1])
    periods = np.diff(t[runs], axis=1)[:, 0] * frequency
    still = periods >= _STILL_PERIODS
    if role == "i" and not switching:  # a load may be off
        still &= np.abs(values[runs[:, 0]]) > 0.05 * np.ptp(values)
    elsewhere = (t[-1] - t[0]) * frequency - periods[still].sum()
    if not still.any() or np.count_nonzero(~same) < _LEAST_LEVELS * elsewhere - 1:
        return []
    at = np.concatenate([np.arange(first, last + 1) for first, last in runs[still]])
    fault = f"{role} stands still at {values[at[0]]:.4g} {'throughout' if same.all() else place(t, at)}"
    mending = _leaving_out(t, at, frequency)
    return [Finding("dead", role, fault, "Check its probe and channel", spans_of(t, at), mending=mending)]


def slow_gate(gate: Signal, frequency: float, excitation: float) -> list[Finding]:
    """Each edge is known to one sample only. `excitation` is the rms by which u varies between periods."""
    t, edges = gate[0], switching_edges(gate[1])
    if not len(edges):
        return []
    carrier_period = 2 * (t[-1] - t[0]) / len(edges)
    samples = carrier_period / max(float(np.median(t[edges + 1] - t[edges])), 1e-9 * carrier_period)
    error = math.sqrt(4 / 3 * carrier_period * frequency)  # of u, times the samples
    # Steady data vary by that error alone, and have nothing for it to spoil.
    needed = error / (_GATE_ERROR * excitation) if excitation > 2 * error / samples else 0.0
    if samples >= (needed := max(needed, _LEAST_CARRIER_SAMPLES)):
        return []
    fault = (
        f"mu is a gate signal that is sampled too slowly: about {samples:.3g} samples in each of its periods "
        "cannot show how the duty varies"
    )
    return [
        Finding("slow gate", "mu", fault, f"Record it with at least {needed:.0f}, or record the duty itself")
    ]
