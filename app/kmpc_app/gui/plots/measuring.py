"""What the cursors read from a trace."""

import math
from dataclasses import dataclass, replace

import numpy as np

from kmpc_app.gui.plots.figures import Trace
from kmpc_core.arrays import Array
from kmpc_core.settings.si_prefixes import with_unit
from kmpc_core.signals.metrics import harmonics, power_factor, rms, thd

HEADINGS = (
    "Mean",
    "Rms",
    "Power\nfactor",
    "THD",
    "First\ncursor",
    "Second\ncursor",
    "Min",
    "Max",
    "Peak to\npeak",
)
_UNEVEN, _MOST_RESAMPLED = 0.01, 1_000_000


@dataclass(frozen=True)
class Measurement:
    mean: float = math.nan
    rms: float = math.nan
    power_factor: float = math.nan
    thd: float = math.nan
    spectrum: Array | None = None
    at_cursors: tuple[float, float] = (math.nan, math.nan)
    extremes: tuple[float, float] = (math.nan, math.nan)

    def in_words(self, unit: str) -> list[str]:
        """Under `HEADINGS`, to four digits of the largest value."""
        lowest, highest = self.extremes
        largest = max(abs(lowest), abs(highest))
        decimals = 3 - math.floor(math.log10(largest)) if 0 < largest < math.inf else 0
        levels = (self.mean, self.rms, *self.at_cursors, lowest, highest, highest - lowest)
        mean, effective, *others = (with_unit(round(float(value), decimals), unit) for value in levels)
        factor = f"{self.power_factor:.4f}" * math.isfinite(self.power_factor)
        return [mean, effective, factor, f"{self.thd:.1%}" * math.isfinite(self.thd), *others]


def _evenly(trace: Trace, start: float, end: float) -> tuple[Array, Array | None, float]:
    """The samples between the cursors, their supply, and their step. Uneven ones are resampled."""
    x, step = trace.x, (trace.x[-1] - trace.x[0]) / (len(trace.x) - 1)
    first, last = np.searchsorted(x, [start - step / 2, end])
    start, end = max(start, x[0]), min(end, x[-1] + step)
    if last - first < 3 or np.ptp(np.diff(x[first:last])) <= _UNEVEN * step:
        part = slice(first, first + max(round((end - start) / step), 0))
        return trace.y[part], None if trace.supply is None else trace.supply[part], step
    count = int(min(4 * (last - first), _MOST_RESAMPLED)) if trace.supply is None else int(last - first)
    times = start + (np.arange(count) + 0.5) * (end - start) / count
    supply = None if trace.supply is None else np.interp(times, x, trace.supply)
    return np.interp(times, x, trace.y), supply, (end - start) / count


def measure_between(trace: Trace, start: float, end: float, frequency: float) -> Measurement:
    """THD and the spectrum use the whole periods from `start` on, since a part of one would leak."""
    if len(trace.x) < 2 or trace.x[-1] <= trace.x[0]:
        return Measurement()
    first, second = np.interp([start, end], trace.x, trace.y, left=math.nan, right=math.nan).tolist()
    inside = np.append(trace.y[slice(*np.searchsorted(trace.x, [start, end]))], [first, second])
    found = Measurement(at_cursors=(first, second), extremes=(np.fmin.reduce(inside), np.fmax.reduce(inside)))
    y, supply, step = _evenly(trace, start, end)
    if len(y) < 2:
        return found
    factor = math.nan if supply is None else power_factor(supply, y)
    found = replace(found, mean=float(y.mean()), rms=rms(y), power_factor=factor)
    if not (periods := int((len(y) + 0.5) * step * frequency)):
        return found
    whole = y[: round(periods / (frequency * step))]
    distortion = thd(whole, periods) if abs(y.mean()) < 0.7 * rms(y) else math.nan  # DC has no fundamental
    return replace(found, thd=distortion, spectrum=harmonics(whole, periods))
