"""Where the supply was sensed: on the AC side, behind a diode bridge, or on a DC rail."""

import math
from collections.abc import Mapping

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.errors import InputError
from kmpc_core.signals.alignment import Signal
from kmpc_core.signals.finding import Finding
from kmpc_core.signals.health.cycles import crossings, finite_part, some_of, usual_period, usual_range

_VALLEY_LEVEL = 0.3  # of the range
# The share of each cycle below that level is 0.19 for |sin|, 0.37 for a sine on a bias, and 0.6 for a half wave.
_FULL_WAVE, _HALF_WAVE = 0.3, 0.5
_BELOW_ZERO, _ABOVE_ZERO = 0.1, 0.3  # of the crest: how near to zero a rectified signal's valleys are
_LEAST_FLANKS = 0.1  # of the time in the middle half of the range: a half wave has 0.19, a logic signal none
_MOST_RIPPLE = 0.07  # of a DC level, as an amplitude
_SUPPLY_BANDS = ((15.0, 70.0), (350.0, 850.0))  # Hz: railways and the mains; aircraft


def _levels(values: Array) -> tuple[float, float, float]:
    """The signal's main polarity, and its lowest and highest values with that polarity made positive."""
    low, high = usual_range(values)
    return (1.0, low, high) if high >= -low else (-1.0, -high, -low)


def _valleys(vac: Signal, low: float, high: float) -> tuple[Array, float, float]:
    """The start and end (s) of each valley between two humps, their usual width and their usual spacing."""
    times, rising = crossings(vac, low + _VALLEY_LEVEL * (high - low), 0.1 * (high - low))
    if len(times) < 3:
        return np.zeros((0, 2)), math.nan, math.nan
    width, spacing = (float(np.median(x)) for x in (np.diff(times)[rising[1:]], times[2:] - times[:-2]))
    ends = [times[0] - width] * int(rising[0]), times, [times[-1] + width] * int(not rising[-1])
    return np.concatenate(ends).reshape(-1, 2), width, spacing


def _supply_reversals(vac: Signal) -> Array:
    """When (s) the supply behind a rectified vac changes sign. Empty if vac is AC. Anything else is refused."""
    sign, low, high = _levels(vac[1])
    if low < -_BELOW_ZERO * high or not high:
        return np.zeros(0)
    frequency = 1 / usual_period(vac)
    is_supply = any(lowest < frequency < highest for lowest, highest in _SUPPLY_BANDS)
    on_flanks = np.mean(np.abs(sign * some_of(vac[1]) - (high + low) / 2) < (high - low) / 4)
    if low < _ABOVE_ZERO * high and on_flanks > _LEAST_FLANKS:
        valleys, width, spacing = _valleys((vac[0], sign * vac[1]), low, high)
        if width < _FULL_WAVE * spacing:
            hidden = np.rint((np.diff(valleys)[:, 0] - width) / spacing)  # humps, lost in an interruption
            return np.asarray(valleys.mean(axis=1)[hidden % 2 == 0])
        if width > _HALF_WAVE * spacing and is_supply:
            raise InputError(
                "vac is half-wave rectified, so half of the supply is missing: measure it on the AC side"
            )
    level, ripple = (high + low) / 2, math.sqrt(2) * float(np.std((sign * some_of(vac[1])).clip(low, high)))
    if ripple < _MOST_RIPPLE * level or (low > _ABOVE_ZERO * high and not is_supply):
        raise InputError(
            f"vac is DC, not an AC supply: {sign * level:.3g} V with a ripple of {2 * ripple:.2g} V peak to peak. "
            "Choose the channel that has the AC supply voltage"
        )
    return np.zeros(0)


def _unfolded(signal: Signal, reversals: Array) -> Signal:
    t, values = signal
    return t, np.where(np.searchsorted(reversals, t) % 2, -values, values)


def _rectified(roles: list[str]) -> list[Finding]:
    named = "vac and i are" if len(roles) > 1 else f"{''.join(roles)} is"
    fault = f"{named} rectified, as when sensed behind a diode bridge"
    remedy = "Every other half period was inverted, to give the AC side"
    return [Finding("rectified", role, fault, remedy, mended=True) for role in roles[:1]]


def _sampled_together(i: Signal, vac: Signal) -> tuple[Array, Array]:
    t, values = finite_part(i)
    chosen = np.sort(np.random.default_rng(0).integers(len(t), size=20_000))
    current = values[chosen]
    return current.clip(*np.quantile(current, [0.002, 0.998])), np.interp(t[chosen], *vac)


def _is_rectified_current(current: Array, supply: Array) -> bool:
    """Whether it flows the same way in both half periods, and mostly near the crests."""
    current = current * np.sign(current.mean())
    near_crest = np.abs(supply) > np.median(np.abs(supply))
    if current.min() < -_BELOW_ZERO * current.max() or not near_crest.any():
        return False
    unbalance = abs(np.mean(current * np.sign(supply)))
    return bool(
        unbalance < current.mean() / 2 and current[near_crest].mean() > 1.5 * current[~near_crest].mean()
    )


def on_ac_side(signals: Mapping[str, Signal]) -> tuple[dict[str, Signal], list[Finding]]:
    """The signals, with a rectified vac or i unfolded. DC on vac is refused."""
    signals, rectified, vac = dict(signals), list[str](), signals["vac"]
    if len(reversals := _supply_reversals(vac)):
        signals["vac"] = vac = _unfolded((vac[0], vac[1] * _levels(vac[1])[0]), reversals)
        rectified.append("vac")
    if "i" not in signals or not np.isfinite(signals["i"][1]).any():
        return signals, _rectified(rectified)
    low, high = usual_range(vac[1])
    current, supply = _sampled_together(signals["i"], vac)
    supply -= (low + high) / 2
    if _is_rectified_current(current, supply):
        t, values = signals["i"]
        if not rectified:
            reversals, rising = crossings(vac, (low + high) / 2, (high - low) / 20)
            values = -values if rising[:1].any() else values
        signals["i"] = _unfolded((t, values), reversals)
        rectified.append("i")
    elif rectified and np.mean(current * supply) < 0:  # only the current shows which half period is which
        signals["vac"] = vac[0], -vac[1]
    return signals, _rectified(rectified)
