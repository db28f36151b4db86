"""What a data file holds, and what may have to be asked about it."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.disk import MAX_FILE_BYTES
from kmpc_core.errors import InputError

_MOST_VALUES = MAX_FILE_BYTES / 8


@dataclass(frozen=True, eq=False)
class Channel:
    """One signal with the samples as stored, in SI units."""

    name: str
    unit: str  # empty if the file gives none
    t: Array
    values: Array
    origin: str = ""  # the variable or file that tells it from others of its name
    segment_starts: tuple[int, ...] = ()  # the samples at which a segmented acquisition triggered again
    interval_assumed: bool = False  # its time counts 0, 1, 2 with no unit, and was taken as seconds

    @property
    def extremes(self) -> tuple[float, float]:
        """Of the finite values; NaN if there are none."""
        finite = self.values[np.isfinite(self.values)]
        return (float(finite.min()), float(finite.max())) if len(finite) else (math.nan, math.nan)


@dataclass(frozen=True, eq=False)
class Capture:
    name: str
    channels: tuple[Channel, ...]
    notes: tuple[str, ...] = ()  # what was repaired or left out
    epoch: float | None = None  # the Unix time (s) of t = 0, if the file's time is a date

    @property
    def contents(self) -> str:
        """For an error about a channel that it lacks."""
        names = ", ".join(channel.name for channel in self.channels[:30])
        return "; ".join([*left_out(self.notes)[:5], f"there are: {names}"])


@dataclass(frozen=True)
class ReadOptions:
    """Answers for a file that does not speak for itself."""

    time_column: str | None = None
    time_unit: str | None = None
    sample_interval: float | None = None  # s
    encoding: str | None = None


class AmbiguousFile(InputError):
    """The file can be read once the field of `ReadOptions` named by `option` is given."""

    def __init__(self, question: str, option: str, choices: Sequence[str] = ()) -> None:
        super().__init__(question)
        self.option, self.choices = option, tuple(choices)


def left_out(notes: Sequence[str]) -> list[str]:
    """The notes that may explain a missing channel."""
    return [note for note in notes if re.search("was left out|left out for", note)]


def check_count(values: float) -> None:
    """Refuse a file for its count of numbers, before they are read."""
    if values > _MOST_VALUES:
        raise InputError(f"it holds over {_MOST_VALUES / 1e6:g} million numbers, which is the limit")


def distinctly_named(channels: Sequence[Channel]) -> tuple[Channel, ...]:
    """Channels that share a name get their origin before it and, failing that, a number after it."""
    counts = Counter(channel.name for channel in channels)
    named: dict[str, Channel] = {}
    for channel in channels:
        stem = (
            f"{channel.origin}.{channel.name}"
            if counts[channel.name] > 1 and channel.origin
            else channel.name
        )
        name, number = stem, 1
        while name in named:
            number += 1
            name = f"{stem} #{number}"
        named[name] = replace(channel, name=name)
    return tuple(named.values())
