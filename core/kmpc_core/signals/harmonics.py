"""The supply current's harmonics beside the limits of IEC 61000-3-2, as pre-compliance figures."""

import math
from dataclasses import dataclass, replace

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.signals.alignment import PhaseGrid, Signal
from kmpc_core.signals.metrics import harmonics

ORDERS = np.arange(1, 41)
CLASSES = ("A", "D")
PRE_COMPLIANCE = "These are pre-compliance figures, not a test to IEC 61000-3-2."
_CLASS_A = {2: 1.08, 3: 2.30, 4: 0.43, 5: 1.14, 6: 0.30, 7: 0.77, 9: 0.40, 11: 0.33, 13: 0.21}  # A rms
_CLASS_D = {3: 3.4, 5: 1.9, 7: 1.0, 9: 0.5, 11: 0.35}  # mA/W
_LEAST_SUPPLY, _MOST_CURRENT, _MOST_CLASS_D_POWER = 220.0, 16.0, 600.0
_MOST_EXEMPT_POWER = 75.0  # W, rated
_SUPPLY_TOLERANCE, _MAINS = 0.95, (45.0, 65.0)  # a 220 V supply may read low; Hz
_RESAMPLED, _SAFE_RATE, _MOST_FITTED_PERIODS = 400, 160, 200  # the first two in samples a period


def class_a_limits() -> Array:
    """A rms for each order. The fundamental has none."""
    return np.array(
        [math.nan, *(_CLASS_A.get(n, (0.15 * 15 if n % 2 else 0.23 * 8) / n) for n in range(2, 41))]
    )


def class_d_limits(power: float) -> Array:
    """The same at that power (W). Only odd orders have one."""
    per_watt = np.array([_CLASS_D.get(n, 3.85 / n) if n % 2 and n > 1 else math.nan for n in range(1, 41)])
    return np.asarray(np.minimum(per_watt * 1e-3 * abs(power), class_a_limits()))


@dataclass(frozen=True)
class Harmonics:
    currents: tuple[float, ...]  # A rms, of orders 1 to 40; NaN where the samples are too few
    supply_rms: float
    frequency: float
    power: float
    samples_per_period: float
    is_noise: bool = False  # there is too little current to judge

    @property
    def thd(self) -> float:
        return (
            math.sqrt(np.nansum(np.square(self.currents[1:]))) / self.currents[0]
            if self.currents[0] and not self.is_noise
            else math.nan
        )

    def limits(self, harmonic_class: str) -> Array:
        return class_a_limits() if harmonic_class == "A" else class_d_limits(self.power)

    def worst(self, harmonic_class: str) -> tuple[int, float]:
        """The order that comes nearest to its limit, and its share of that limit."""
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = np.nan_to_num(np.array(self.currents) / self.limits(harmonic_class))
        return int(ORDERS[shares.argmax()]), float(shares.max())

    def why_no_limits(self, harmonic_class: str) -> str:
        """Empty if the class applies."""
        current, power = math.sqrt(np.nansum(np.square(self.currents))), abs(self.power)
        if self.is_noise:
            return "there is too little current for a verdict"
        if self.supply_rms < _SUPPLY_TOLERANCE * _LEAST_SUPPLY:
            return f"the limits are for supplies of 220 V and more, and this is {self.supply_rms:.3g} V"
        if not _MAINS[0] < self.frequency < _MAINS[1]:
            return f"the limits are for 50 and 60 Hz, and this is {self.frequency:.3g} Hz"
        if current > _MOST_CURRENT:
            return f"the limits are for up to 16 A, and this draws {current:.3g} A"
        if power <= _MOST_EXEMPT_POWER:
            return f"there are no limits for equipment rated at 75 W or less, and this draws {power:.3g} W"
        if harmonic_class == "D" and power > _MOST_CLASS_D_POWER:
            return f"the limits are for up to 600 W, and this draws {power:.4g} W"
        return ""

    def verdict(self, harmonic_class: str) -> str:
        if why := self.why_no_limits(harmonic_class):
            return f"Class {harmonic_class} does not apply: {why}."
        order, share = self.worst(harmonic_class)
        word = (
            "exceeded"
            if share > 1
            else "met"
            if np.isfinite(self.currents).all()
            else "met as far as can be seen"
        )
        return f"Class {harmonic_class} is {word}: order {order} is at {share:.0%} of its limit."

    def table(self) -> list[list[str]]:
        """With its headings. A class that does not apply has no column."""
        columns = {"A rms": np.array(self.currents)}
        columns |= {f"Class {kind}": self.limits(kind) for kind in CLASSES if not self.why_no_limits(kind)}
        cells = [[f"{x:.4f}" if math.isfinite(x) else "" for x in values] for values in columns.values()]
        return [["Order", *columns], *([str(n), *line] for n, *line in zip(ORDERS, *cells, strict=True))]

    @property
    def notes(self) -> list[str]:
        known, rate = int(np.isfinite(self.currents).sum()), self.samples_per_period
        unseen = f" Orders above {known} cannot be seen." * (known < len(ORDERS))
        coarse = (
            f"With only {rate:.0f} samples a period, higher harmonics may have folded into these.{unseen}"
        )
        why = self.why_no_limits("A")  # what rules it out rules out class D too
        verdicts = [f"Classes A and D do not apply: {why}."] if why else map(self.verdict, CLASSES)
        return [*verdicts, *[coarse] * (rate < _SAFE_RATE), PRE_COMPLIANCE]


def _fitted(turns: Array, values: Array, highest: int) -> Array:
    """Amplitudes by least squares, which suits any rate. Each sample counts for the time around it."""
    angles, weights = 2 * math.pi * np.outer(turns, ORDERS[:highest]), np.gradient(turns)
    waves = np.column_stack([np.sin(angles), np.cos(angles), np.ones(len(turns))])
    fit = np.linalg.lstsq((waves.T * weights) @ waves, (waves.T * weights) @ values, rcond=None)[0]
    return np.asarray(np.hypot(fit[:highest], fit[highest:-1]))


def current_harmonics(current: Signal, grid: PhaseGrid, supply_rms: float, power: float) -> Harmonics:
    """Over the grid's periods. A slow capture is not resampled, since that would flatten its high orders."""
    t, values = current
    rate = (len(t) - 1) / ((t[-1] - t[0]) * grid.frequency)
    if rate > 1.2 * _RESAMPLED and grid.periods <= 100 * _MOST_FITTED_PERIODS:
        resampled = replace(grid, samples_per_period=_RESAMPLED).resample(current)
        amplitudes = harmonics(resampled, grid.periods)[1:]
        if np.diff(t).max() * grid.frequency * rate < 1.5:  # even samples were joined by straight lines
            amplitudes = amplitudes / np.sinc(ORDERS / rate) ** 2
    else:
        turns = np.interp(t, grid.knots, grid.turns, left=-1.0, right=math.inf)
        inside = (turns >= 0) & (turns < min(grid.periods, _MOST_FITTED_PERIODS))
        amplitudes = _fitted(turns[inside], values[inside], min(len(ORDERS), int((rate - 1.5) / 2)))
    currents = np.pad(amplitudes / math.sqrt(2), (0, len(ORDERS) - len(amplitudes)), constant_values=math.nan)
    return Harmonics(tuple(currents.tolist()), supply_rms, grid.frequency, power, float(rate))
