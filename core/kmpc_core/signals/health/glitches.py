"""Tells a glitch from real signal: what repeats, or is physically possible, stays."""

import math
from typing import NamedTuple

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.signals.alignment import STEPWISE, Signal, switching_edges
from kmpc_core.signals.health.cycles import Indices, cut, finite_part, runs_of, some_of, usual_range

_REACH = 4  # samples to either side
_JUMP_STEPS = 6.0  # times a large step between two samples
_JUMP_SHARE = 0.25  # of the signal's usual range
_FAR = 3.0  # times that range
_MOST_GLITCHES = 20  # more are a part of the signal, such as switching spikes, unless they are far out
_LONGEST_BURST = 0.02  # of the samples
_LONGEST_AC_BURST = 12  # samples; a longer one is a dropout or a flat top, unless it is far out
_SQUARE = 0.8  # of an excursion, made in one step
_SAME_PHASE = 0.01  # supply periods
_SAME_SIZE = 4.0  # a ratio
_NEAR_ZERO = 0.05  # of the usual range


class Context(NamedTuple):
    """What the other channels show."""

    period: float = math.nan  # s, of the supply
    supply_steps: Array = np.zeros(0)  # s
    other_steps: Array = np.zeros(0)  # s: of the current for vac, and of the duty for i
    has_duty: bool = False  # so every voltage across the inductor was recorded


class _Jumps(NamedTuple):
    after: Indices  # the samples after which the signal moves unusually far
    least: float  # how far that is
    step: float  # a large one among the usual steps
    usual: float  # the signal's range


def _jumps(values: Array) -> _Jumps:
    low, high = usual_range(values)
    usual = max(high - low, 0.15 * abs(high + low) / 2)  # a bus hardly moves, so its level counts too
    steps = np.abs(np.diff(values))
    step = float(np.quantile(some_of(steps), 0.95))
    least = max(_JUMP_STEPS * step, _JUMP_SHARE * usual)
    return _Jumps(np.flatnonzero(steps > least), least, step, usual)


def step_times(signal: Signal) -> Array:
    """When (s) the signal jumps."""
    t, values = finite_part(signal)
    return t[_jumps(values).after] if len(t) > 1 else t[:0]


def _bursts(role: str, values: Array, jumps: _Jumps) -> Indices:
    """The samples between a jump and the one that undoes it."""
    found, free, middle = [jumps.after[:0]], 0, float(np.median(some_of(values)))
    for before in jumps.after[: 10 * _MOST_GLITCHES].tolist():
        later = jumps.after[(jumps.after > before) & (jumps.after <= before + _LONGEST_BURST * len(values))]
        near = 0.6 * abs(values[before + 1] - values[before])
        # A steep flank passes through the old level, where a glitch returns to it.
        after = values.take(later[:, None] + np.array([1, 2]), mode="clip")
        back = later[(np.abs(after - values[before]) < near).all(axis=1)]
        if before < free or not len(back):
            continue
        last = int(back[0])
        far = np.abs(values[before + 1 : last + 1] - middle).min() > 1.5 * jumps.usual
        short = role == "v" or (role != "mu" and last - before <= _LONGEST_AC_BURST)
        if far or (short and len(jumps.after) <= 2 * _MOST_GLITCHES):
            found.append(np.arange(before + 1, last + 1))
            free = last + 1
    return np.concatenate(found)


def _excursions(role: str, signal: Signal, jumps: _Jumps) -> Indices:
    """The first and the last sample of each short departure from the signal around it."""
    t, values = signal
    reach = np.arange(-_REACH, _REACH + 1)
    near = np.unique(np.clip(jumps.after[:, None] + reach, 0, len(values) - 1))
    around = np.abs(near[:, None] + reach)  # mirrored at both ends
    around = np.minimum(around, 2 * (len(values) - 1) - around)
    off = np.abs(values[near] - np.median(values[around], axis=1))
    # A simulator takes short steps to follow a real spike.
    followed = t[around.max(axis=1)] - t[around.min(axis=1)] < (t[-1] - t[0]) / len(t)
    found = near[(off > jumps.least) & ~followed]
    may_jump = role in STEPWISE or (role == "mu" and len(switching_edges(values)) > 0)
    if may_jump or len(runs_of(found)) > _MOST_GLITCHES:
        found = found[:0]
    far = near[off > max(_FAR * jumps.usual, jumps.least)]
    bursts = found[:0] if role in STEPWISE else _bursts(role, values, jumps)
    return runs_of(np.unique(np.concatenate([found, far, bursts])))


class _Excursion:
    def __init__(self, signal: Signal, first: int, last: int, jumps: _Jumps) -> None:
        (t, values), self._signal, self._jumps = signal, signal, jumps
        self.samples = np.arange(first, last + 1)
        self.start, self.end = t.take([first - 1, last + 1], mode="clip")
        self._before, self._after = values[max(first - 2, 0) : first][::-1], values[last + 1 : last + 3]
        self._off = values[self.samples] - np.mean([*self._before[:1], *self._after[:1]])
        self.size = float(np.abs(self._off).max())
        self.is_far = self.size > _FAR * jumps.usual

    def is_abrupt(self) -> bool:
        """Whether it has neither a rise nor a decay that the samples follow."""
        tails = [abs(side[0] - side[-1]) for side in (self._before, self._after) if len(side)]
        square = np.abs(self._off[[0, -1]]).min() > _SQUARE * self.size or np.ptp(np.sign(self._off)) == 2
        return bool(square and max(tails) < self._jumps.least / 2 + 1e-9 * self.size)

    def is_dropout(self) -> bool:
        level = np.abs(self._signal[1][self.samples]).max()
        return len(self.samples) > 1 and bool(level < _NEAR_ZERO * self._jumps.usual)

    def meets(self, times: Array) -> bool:
        lead = (_REACH - 1) * (self.end - self.start) / (len(self.samples) + 1)
        return bool(np.searchsorted(times, self.start - lead) < np.searchsorted(times, self.end, "right"))

    def repeats(self, period: float) -> bool:
        """Whether jumps of its size come at the same phase of other half periods."""
        t, values = self._signal
        after = self._jumps.after
        sizes = np.abs(values[after + 1] - values[after])
        own = sizes[slice(*np.searchsorted(after, [self.samples[0] - 1, self.samples[-1] + 1]))]
        if not len(own) or math.isnan(period):
            return False
        alike = after[(sizes > own.max() / _SAME_SIZE) & (sizes < own.max() * _SAME_SIZE)]
        halves = (t[alike] - (self.start + self.end) / 2) / (period / 2)
        whole = np.rint(halves)
        in_phase = np.abs(halves - whole) < 2 * _SAME_PHASE + (self.end - self.start) / period
        others = np.unique(whole[in_phase & (whole != 0)])
        # The samples may miss a narrow pulse in many half periods, but what they catch is all in phase.
        return bool(np.any(np.abs(others) <= 2) or (len(others) > 1 and in_phase.mean() > 0.5))

    def is_in_idle_signal(self, period: float) -> bool:
        """Whether there was only noise before it, as before a load is switched on."""
        earlier = cut(self._signal, self.start - period, self.start)[1]
        if self._jumps.usual < _JUMP_STEPS / 2 * self._jumps.step:
            return True
        return len(earlier) > len(cut(self._signal, self.end, self.end + period / 2)[1]) > 0 and bool(
            np.ptp(earlier) < _JUMP_SHARE * np.ptp(cut(self._signal, self.end, self.end + period)[1])
        )


def _is_glitch(role: str, found: _Excursion, context: Context) -> bool | None:
    """True if it is impossible, False if it is real signal, and None if the data cannot tell."""
    if role not in ("i", "vac"):  # neither a bus capacitor nor a duty can go far out and come back
        return found.is_far or not (found.meets(context.supply_steps) or found.repeats(context.period))
    if role == "vac":
        if found.is_far:
            return True
        if found.repeats(context.period) or found.is_dropout():
            return False
        return None if found.meets(context.other_steps) else found.is_abrupt()  # a real one drives a current
    if not found.is_abrupt() or found.meets(context.supply_steps) or found.repeats(context.period):
        return False
    if found.is_in_idle_signal(context.period):
        return None
    if context.has_duty:  # only a step of voltage makes an inductor's current jump
        return found.is_far or not found.meets(context.other_steps)
    return True if found.is_far and len(found.samples) == 1 else None


def glitches(role: str, signal: Signal, context: Context) -> tuple[Indices, Indices]:
    """The samples that cannot be real, and those of isolated spikes that may be."""
    found: dict[bool | None, list[Indices]] = {key: [np.zeros(0, np.intp)] for key in (True, False, None)}
    if len(signal[0]) > 4 * _REACH and (jumps := _jumps(signal[1])).usual and len(jumps.after):
        for first, last in _excursions(role, signal, jumps).tolist():
            excursion = _Excursion(signal, first, last, jumps)
            found[_is_glitch(role, excursion, context)].append(excursion.samples)
    return np.concatenate(found[True]), np.concatenate(found[None])
