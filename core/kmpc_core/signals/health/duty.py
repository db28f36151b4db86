"""What a logged duty means. While a bridge switches, its duty times the bus follows the supply."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.settings.modulation import Topology
from kmpc_core.signals.alignment import Signal, shared_span, switching_edges
from kmpc_core.signals.finding import Finding
from kmpc_core.signals.health.cycles import Mask, bin_edges, crossings, inside, runs_of, usual_range
from kmpc_core.signals.phase import bin_means

GATES_OFF, TOTEM_POLE = "gates off", "totem-pole"
_BINS = 32  # a period
_STILL = 0.05  # of the duty's range
_UNEXPLAINED = 0.05  # the share of its mean square by which a duty may differ from the supply over the bus
_NEAR_CROSSING = 0.2  # of the crest


class _Convention(NamedTuple):
    """How a totem-pole's fast leg is logged, from 0 to 1."""

    switch: str
    inverted: bool  # it is 1 - D that follows the supply
    wraps: bool  # it jumps by 1 when the slow leg changes over; otherwise it is a magnitude

    def bridge_duty(self, logged: Array, negative: Mask) -> Array:
        duty = 1 - logged if self.inverted else logged
        return np.asarray(duty - negative if self.wraps else np.where(negative, -duty, duty))


_CONVENTIONS = (
    _Convention("high-side switch", inverted=False, wraps=True),
    _Convention("low-side switch", inverted=True, wraps=True),
    _Convention("synchronous switch", inverted=False, wraps=False),
    _Convention("boost switch", inverted=True, wraps=False),
)


def _edges(signals: Mapping[str, Signal], period: float) -> Array:
    start, end = shared_span(signals)
    is_sampled = period < end - start < len(signals["i"][0]) * period
    return bin_edges(start, end, period, _BINS) if is_sampled else np.zeros(0)


def _supply(signals: Mapping[str, Signal], edges: Array) -> Array:
    """The supply's mean in each bin, as a share of its crest."""
    low, high = usual_range(signals["vac"][1])
    return (bin_means(*signals["vac"], edges) - (low + high) / 2) / ((high - low) / 2 or 1.0)


def _windows(values: Array, bins: int) -> Array:
    return np.lib.stride_tricks.sliding_window_view(values, bins)


def _covered(starts: Mask, bins: int) -> Mask:
    """The bins of the chosen windows."""
    return np.asarray(np.convolve(starts, np.ones(bins)) > 0)


def _duty_stands_still(duty: Signal, edges: Array, supply: Array | None) -> Mask:
    """Under a live supply, which a switching bridge would then short."""
    t, mu = duty
    first = np.minimum(np.searchsorted(t, edges[:-1]), len(t) - 1)
    lowest, highest = np.minimum.reduceat(mu, first), np.maximum.reduceat(mu, first)
    still, half = _STILL * (highest.max() - lowest.min()), _BINS // 2
    # Half a period at any value is longer than saturation lasts. At zero, an eighth near a crest is enough.
    held = _windows(highest, half).max(axis=1) - _windows(lowest, half).min(axis=1) < still
    if supply is None:
        return _covered(held, half)
    off = _covered(held & (_windows(np.abs(supply), half).max(axis=1) > 0.5), half)
    for start, last in runs_of(np.flatnonzero(np.maximum(highest, -lowest) < still / 2)):
        off[start : last + 1] |= np.count_nonzero(np.abs(supply[start : last + 1]) > 0.5) >= _BINS // 8
    return off


def _current_ignores_duty(signals: Mapping[str, Signal], edges: Array, supply: Array) -> Mask:
    """Where a controller runs on: the duty would put a large voltage on the inductor, yet no current flows."""
    i, v, mu = (bin_means(*signals[role], edges) for role in ("i", "v", "mu"))
    flowing = np.median(_windows(np.abs(i), _BINS), axis=1)  # the diodes conduct for less than half the time
    idle = flowing < _STILL * np.quantile(flowing, 0.9)
    running = _covered(~idle, _BINS) & ~_covered(idle, _BINS)
    if not (idle.any() and running.any()):
        return np.zeros(len(i), bool)
    bridge = np.column_stack([mu * v, np.ones(len(v))])
    inductor = supply - bridge @ np.linalg.lstsq(bridge[running], supply[running], rcond=None)[0]
    large = np.abs(inductor) > max(_STILL, 4 * float(np.std(inductor[running])))
    off = _covered(idle, _BINS)
    for start, last in runs_of(np.flatnonzero(off)):
        off[start : last + 1] = large[start : last + 1].mean() > 0.25
    return off


def gates_off(signals: Mapping[str, Signal], period: float) -> list[Finding]:
    if len(edges := _edges(signals, period)) <= _BINS:
        return []
    t, supply = signals["mu"][0], _supply(signals, edges) if "vac" in signals else None
    off = _duty_stands_still(signals["mu"], edges, supply)
    if supply is not None and not off.any():
        off = _current_ignores_duty(signals, edges, supply)
    if not off.any():
        return []
    runs = runs_of(np.flatnonzero(off))
    times = edges[runs + np.array([0, 1])]
    stretches = [f"from t = {start:z.4g} to {end:z.4g} s" for start, end in times[:3]]
    more = f", and {len(times) - 3} more times" * (len(times) > 3)
    fault = f"The gates are off {' and '.join(stretches)}{more}, so the logged duty does not act there"
    spans = np.clip(times + np.array([-1, 1]) * period / _BINS, t[0], t[-1])
    spans[-1, 1] = t[-1] if off[-1] else spans[-1, 1]
    return [Finding(GATES_OFF, "mu", fault, "That was left out", spans, mended=True)]


def _unexplained(duty: Array, *basis: Array) -> tuple[float, float]:
    """The share of the duty's variance that the basis leaves, and the weight of its first member."""
    weights = np.linalg.lstsq(np.column_stack(basis), duty, rcond=None)[0]
    return float(np.mean((duty - weights @ basis) ** 2) / (np.var(duty) + 1e-30)), float(weights[0])


def _sign_at_cusps(magnitude: Signal, reversals: Array, rising: Mask, period: float) -> Mask:
    """Where the duty is negative. It passes zero a little after the supply, by the inductor's voltage."""
    t, values = magnitude
    cusps = []
    for start, end in np.searchsorted(t, reversals[:, None] + np.array([-1, 1]) * period / 16):
        least = start + int(np.argmin(values[start:end])) if end > start else start
        before, after = values.take([least - 1, least + 1], mode="clip")
        cusps.append(least + (after < before))
    return np.asarray((np.searchsorted(cusps, np.arange(len(t)), side="right") + rising[0]) % 2 == 1)


def as_bridge_duty(
    signals: Mapping[str, Signal], period: float, left_out: Array, topology: Topology
) -> tuple[Signal, list[Finding]]:
    """mu as the bridge's mean voltage over the bus voltage, if it was logged as a totem-pole's fast-leg duty."""
    t, mu = signals["mu"]
    if not len(edges := _edges(signals, period)):
        return (t, mu), []
    centres, supply, bus = (
        (edges[1:] + edges[:-1]) / 2,
        _supply(signals, edges),
        bin_means(*signals["v"], edges),
    )
    used = (np.abs(supply) > _NEAR_CROSSING) & (bus > 0) & ~inside(centres, left_out)
    reversals, rising = crossings((centres, supply), 0.0, _NEAR_CROSSING / 2)
    if used.sum() < _BINS or not len(reversals):
        return (t, mu), []
    ratio, logged = supply[used] / bus[used], bin_means(t, mu.clip(-2, 2), edges)[used]
    if logged.min() < -_NEAR_CROSSING:  # it was mapped as if it were a full bridge's duty from 0 to 1
        logged, mu = (logged + 1) / 2, (mu + 1) / 2
    fits = {way: _unexplained(way.bridge_duty(logged, ratio < 0), ratio) for way in _CONVENTIONS}
    way = min(fits, key=lambda way: fits[way][0])
    (unexplained, gain), as_full_bridge = fits[way], _unexplained(logged, ratio, np.ones(len(ratio)))[0]
    if unexplained > _UNEXPLAINED or as_full_bridge < 0.5 or gain <= 0:
        return signals["mu"], []
    expected = gain * np.interp(t, centres, supply / np.maximum(bus, bus[used].min()))
    if len(switching_edges(mu)):
        duty = way.bridge_duty(mu, expected < 0)
    elif way.wraps:
        duty = way.bridge_duty(mu, np.zeros(len(t), bool))
        duty = duty - (duty - expected > 0.5)
        # A sample that was averaged across the jump is neither of its two values.
        sound = (np.abs(duty - expected) < 0.25) | (np.abs(np.interp(t, centres, supply)) > _NEAR_CROSSING)
        duty = np.interp(t, t[sound], duty[sound])
    else:
        magnitude = way.bridge_duty(mu, np.zeros(len(t), bool))
        duty = np.where(_sign_at_cusps((t, magnitude), reversals, rising, period), -magnitude, magnitude)
    fault = f"mu is the duty of a totem-pole's fast leg ({way.switch}), from 0 to 1"
    remedy = "It was converted to the bridge's duty, from −1 to 1"
    if topology != "totem-pole":
        remedy += f". The settings have a {topology} bridge: set the topology to totem-pole"
    return (t, duty), [Finding(TOTEM_POLE, "mu", fault, remedy, mended=True)]
