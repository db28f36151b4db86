"""Time that is a date, as data loggers and spreadsheets write it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.files.importers.capture import Channel

DATES = (9.4e8, 4.2e9)  # s; the years 2000 to 2100. No measurement lasts 30 years
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_DAY, _DAYS_TO_1970 = 86400, 25569


def typical_stamp(stamps: Array) -> float:
    """From the first few, so that a lone bad one does not decide."""
    first = stamps[:9][np.isfinite(stamps[:9])]
    return float(np.median(first)) if len(first) else 0.0


def unix_unit(stamps: Array) -> str:
    """The unit in which the stamps are a date of this century; empty if there is none."""
    stamp = typical_stamp(stamps)
    return next((unit for unit, count in _PER_SECOND.items() if DATES[0] < stamp / count < DATES[1]), "")


def may_be_spreadsheet_dates(stamps: Array) -> bool:
    """Whether the stamps count the days since 1900: a date of this century, with a step that is round in seconds."""

    def is_round(step: float) -> bool:
        return math.isclose(step, float(f"{step:.1e}"), rel_tol=1e-3)

    if len(stamps) < 2 or not DATES[0] < (typical_stamp(stamps) - _DAYS_TO_1970) * _DAY < DATES[1]:
        return False
    step = float(stamps[-1] - stamps[0]) / (len(stamps) - 1)
    return is_round(step * _DAY) and not is_round(step)


def _since(t: Array, epoch: float) -> Array:
    """A double holds a date to 0.24 µs, so stamps of whole microseconds are rounded back to them."""
    elapsed = t - epoch
    rounded = np.round(elapsed, 6)
    return rounded if np.max(np.abs(rounded - elapsed)) <= 1.5 * np.spacing(epoch) else elapsed


def from_first_sample(channels: Sequence[Channel]) -> tuple[list[Channel], float | None]:
    """The channels with dates as the time since the earliest, and that date (s) if there is one."""
    dated = {id(c.t): c.t for c in channels if unix_unit(c.t) == "s"}
    if not dated:
        return list(channels), None
    epoch = min(float(t[0]) for t in dated.values())
    axes = {key: _since(t, epoch) for key, t in dated.items()}
    return [replace(c, t=axes.get(id(c.t), c.t)) for c in channels], epoch


def delayed(channels: Sequence[Channel], delay: float) -> list[Channel]:
    """Channels that share a time axis go on sharing it."""
    axes = {id(c.t): c.t for c in channels}
    axes = {key: t + round(delay, 6) if delay else t for key, t in axes.items()}
    return [replace(c, t=axes[id(c.t)]) for c in channels]
