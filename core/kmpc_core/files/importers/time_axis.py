"""Which columns of a table are time, and which channel goes with which."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.errors import InputError
from kmpc_core.files.importers.capture import AmbiguousFile, Channel, ReadOptions
from kmpc_core.files.importers.units import is_time_name, parse_unit
from kmpc_core.files.importers.unix_time import DATES, may_be_spreadsheet_dates, typical_stamp, unix_unit
from kmpc_core.settings.si_prefixes import with_unit

_INTERVAL = r"(x|t|h|time|horizontal|sampl(e|ing))?(interval|increment|inc)|dt|deltat|deltax|ts"
_INTERVAL += r"|(x|h|time|horizontal)?resolution|sampl(e|ing)(time|period)|timestep"
_RATE = r"fs|sampl(e|ing)(rate|freq|frequency)"
_ORIGIN = r"t0|x0|xorg|xorigin|xzero|hoffset"
_START = r"(x|t|time)?start(time)?"
_LEAST_RUN = 16  # samples
_TIME_UNITS = ("s", "ms", "us", "ns")
_INDEX_NAME = re.compile(r"(?i)index|sample|sequence|^(no\.?|nr\.?|n|k|#|row|point)s?$")
_UNNAMED = re.compile(r"column \d+")


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    unit: str  # as written
    values: Array
    starts_block: bool = False  # it follows columns of metadata, as the time of a block does


def _stated(facts: Mapping[str, float], pattern: str) -> list[tuple[str, float]]:
    return [
        (key.lstrip("."), value)
        for key, value in facts.items()
        if math.isfinite(value) and re.fullmatch(pattern, re.sub(r"[^a-z0-9]", "", key.lower()))
    ]


def stated_intervals(facts: Mapping[str, float]) -> list[tuple[str, float]]:
    """Each named number that gives a sample interval, with that interval (s)."""
    rates = [(key, 1 / value) for key, value in _stated(facts, _RATE) if value > 0]
    return [(key, value) for key, value in _stated(facts, _INTERVAL) if value > 0] + rates


def even_timing(facts: Mapping[str, float], options: ReadOptions) -> tuple[float, float] | None:
    """The start and the interval (s) that a file's named numbers state, if they do."""
    start = next((value for _, value in _stated(facts, _ORIGIN) + _stated(facts, _START)), 0.0)
    if options.sample_interval is not None:
        return start, options.sample_interval
    intervals = stated_intervals(facts)
    if any(not math.isclose(value, intervals[0][1], rel_tol=0.01) for _, value in intervals):
        listed = ", ".join(f"{key} gives {with_unit(value, 's', 6)}" for key, value in intervals[:6])
        raise AmbiguousFile(f"its sample intervals disagree ({listed})", "sample_interval")
    return (start, intervals[0][1]) if intervals else None


def _check_unit(t: Array, name: str, facts: Mapping[str, float]) -> None:
    """A step that is a power of a thousand off the stated interval means that the unit is another."""
    intervals = stated_intervals(facts)
    if len(intervals) and len(t) > 1 and (step := (t[-1] - t[0]) / (len(t) - 1)) > 0:
        thousands = [math.log10(step / value) / 3 for _, value in intervals]
        if all(round(power) != 0 and abs(power - round(power)) < 0.005 for power in thousands):
            key, value = intervals[0]
            question = (
                f"{name!r} steps by {with_unit(step, 's', 3)}, but {key} gives {with_unit(value, 's', 6)}"
            )
            raise AmbiguousFile(question, "time_unit", _TIME_UNITS)


def used(values: Array) -> Array:
    """Without the empty cells under a column that is shorter than its neighbours."""
    if not len(values) or not math.isnan(values[-1]):
        return values
    return values[: len(values) - int(np.argmin(np.isnan(values[::-1])))]


def could_be_time(values: Array) -> bool:
    """Whether the values rise, but for the odd bad one."""
    values = used(values)
    if len(values) < 2:
        return False
    steps = np.diff(values)
    faults, rises = np.count_nonzero(~(steps >= 0)), np.count_nonzero(steps > 0)
    return bool(rises > len(steps) / 20 and faults <= (0 if len(values) < 8 else 2 + len(values) // 5000))


def mended(t: Array, name: str, notes: list[str]) -> Array:
    """The time axis with lone bad stamps replaced. Where it starts again, it is left so."""
    cuts = [0]
    for k in (np.flatnonzero(t[1:] < t[:-1])[:1000] + 1).tolist():
        fits = cuts[-1] + _LEAST_RUN <= k <= len(t) - _LEAST_RUN
        if fits and t[k : k + _LEAST_RUN // 2].max() < t[k - _LEAST_RUN // 2 : k].min():
            cuts.append(k)
    parts = [_mended_run(t[a:b], name, notes, a) for a, b in pairwise([*cuts, len(t)])]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _mended_run(t: Array, name: str, notes: list[str], before: int) -> Array:
    steps, found = np.diff(t), set(np.flatnonzero(~np.isfinite(t)).tolist())
    for k in np.flatnonzero(steps < 0)[:100].tolist():
        # Either stamp of a step back may be the bad one: it is the one whose neighbours agree without it.
        first_is_bad = (k == 0 and len(t) > 2 and t[0] > t[2]) or (
            k > 0 and t[k - 1] <= t[k + 1] and (k + 2 >= len(t) or t[k] > t[k + 2])
        )
        found.add(k if first_is_bad else k + 1)
    if len(t) > 8 and not found and np.ptp(steps[1:-1]) <= 0.1 * steps[1]:
        found = {k for k, step in ((0, steps[0]), (len(t) - 1, steps[-1])) if step > 100 * steps[1]}
    if not found:
        return t
    bad, good = np.array(sorted(found)), np.delete(np.arange(len(t)), sorted(found))
    if len(good) < 2 or len(bad) > 1 + len(t) // 10_000 or np.any(np.diff(t[good]) < 0):
        what = "goes back" if math.isfinite(t[bad[0]]) else "is missing"
        raise InputError(f"the time in {name!r} {what} at sample {before + bad[0] + 1}: split the file there")
    t = t.copy()
    t[bad] = np.interp(bad, good, t[good])
    if bad[0] == 0:
        t[0] = t[1] - (t[2] - t[1])
    if bad[-1] == len(t) - 1:
        t[-1] = t[-2] + (t[-2] - t[-3])
    notes.append(f"the bad time stamp at sample {before + bad[0] + 1} was replaced from its neighbours")
    return t


def in_seconds(time: Column, options: ReadOptions, notes: list[str]) -> Array:
    text = options.time_unit or time.unit
    if not text and (text := unix_unit(time.values)):
        notes.append(f"{time.name!r} has no unit, and was taken as Unix time in {text}")
    elif not text and (stamp := typical_stamp(time.values)) > DATES[1]:
        question = f"{time.name!r} has no unit, and at {stamp:.3g} is neither seconds nor Unix time"
        raise AmbiguousFile(question, "time_unit", _TIME_UNITS)
    elif not text and may_be_spreadsheet_dates(time.values):
        question = f"{time.name!r} has no unit, and may be seconds or a spreadsheet's dates, which count days"
        raise AmbiguousFile(question, "time_unit", ("days", "s"))
    unit = parse_unit(text or "s")
    if unit is None or unit[0] != "s":
        raise AmbiguousFile(f"{text!r} is not a known unit of time", "time_unit", _TIME_UNITS)
    return time.values if unit[1] == 1 else time.values * unit[1]


def as_channel(column: Column, t: Array, origin: str = "") -> Channel:
    unit, factor = parse_unit(column.unit) or (column.unit, 1.0)
    values = column.values[: len(t)]
    return Channel(column.name, unit, t, values if factor == 1 else values * factor, origin)


def _is_index(column: Column) -> bool:
    values = column.values
    counts = len(values) > 1 and float(values[0]).is_integer() and bool(np.all(np.diff(values) == 1))
    return counts and not unix_unit(values)


def says_time(column: Column) -> bool:
    return is_time_name(column.name) or (parse_unit(column.unit) or ("",))[0] == "s"


def _repeats(leading: Column, columns: Sequence[Column]) -> list[Column]:
    """The copies of the time that head equal blocks, as in `t a t b`. Any other copy is a signal."""
    copies = [
        c
        for c in columns
        if np.array_equal(c.values, leading.values) and (c.name == leading.name or _UNNAMED.fullmatch(c.name))
    ]
    width = columns.index(copies[1]) if len(copies) > 1 and leading is columns[0] else 0
    heads = list(columns[::width]) if width > 1 and len(columns) % width == 0 else []
    return heads if set(heads) <= set(copies) else []


def _heading_signals(times: list[Column], columns: Sequence[Column]) -> list[Column]:
    """Of the columns that say time, those that others are read against. The rest are signals."""
    last = max((k for k, column in enumerate(columns) if column not in times), default=0)
    heads = times[:1]
    for column in times[1:]:
        place = columns.index(column)
        starts_block = column.starts_block or (
            is_time_name(column.name) and columns[place - 1] is not heads[-1]
        )
        if place < last and (starts_block or not np.array_equal(column.values, heads[-1].values)):
            heads.append(column)
    return heads


def _time_columns(columns: Sequence[Column], options: ReadOptions, timed: bool) -> list[Column]:
    """None of them, if the time is to come from a start and an interval."""
    if options.time_column is not None:
        chosen = [column for column in columns if column.name == options.time_column]
        if not chosen:
            names = ", ".join(column.name for column in columns)
            raise InputError(f"there is no column {options.time_column!r}; there are: {names}")
        return chosen
    named = [column for column in columns if says_time(column)]
    if rising := [column for column in named if could_be_time(column.values)]:
        # Beside `t`, a rising `T` is a temperature.
        rising = [column for column in rising if not re.fullmatch(r"T[_ ]?\d*", column.name)] or rising
        return _heading_signals(rising, columns)
    if named and (named[0] is columns[0] or named[0].name != "T"):
        return named[:1]
    if options.sample_interval is not None:
        return []
    rising = [column for column in columns if could_be_time(column.values) and not _is_index(column)]
    leading = columns[1] if _is_index(columns[0]) and len(columns) > 2 and not timed else columns[0]
    if leading in rising and not _INDEX_NAME.search(leading.name):
        repeats = _repeats(leading, columns)
        return [c for c in rising if c is leading or c.starts_block or c in repeats]
    if rising and not timed:
        raise AmbiguousFile("it does not say which column is time", "time_column", [c.name for c in rising])
    return []


def table_channels(
    columns: Sequence[Column],
    facts: Mapping[str, float],
    options: ReadOptions,
    notes: list[str],
    origin: str = "",
) -> list[Channel]:
    """Each column with the time column to its left, or with the start and interval in `facts`."""
    timed = bool(stated_intervals(facts))
    if says_time(columns[0]) and could_be_time(columns[0].values[::-1]):
        notes.append("the rows ran from newest to oldest, and were reversed")
        columns = [Column(c.name, c.unit, c.values[::-1], c.starts_block) for c in columns]
    times = _time_columns(columns, options, timed)
    counted = _is_index(columns[0])
    assumed = times == [columns[0]] and counted and not (columns[0].unit or options.time_unit)
    if assumed and (timed or options.sample_interval):
        times = []
    elif assumed:
        notes.append(
            f"{columns[0].name!r} counts 0, 1, 2 with no unit, and was taken as seconds: "
            "if it counts samples, give the sample interval"
        )
    if not times:
        if (timing := even_timing(facts, options)) is None:
            raise AmbiguousFile("it has no time column and states no sample interval", "sample_interval")
        t = timing[0] + timing[1] * (columns[0].values if counted else np.arange(len(columns[0].values)))
        return [as_channel(column, t, origin) for column in columns[counted:]]

    axes = {
        time: mended(in_seconds(replace(time, values=used(time.values)), options, notes), time.name, notes)
        for time in times
    }
    if options.time_unit is None:
        _check_unit(axes[times[0]], times[0].name, facts)
    if not (says_time(times[0]) or options.time_column):
        unit = options.time_unit or unix_unit(times[0].values) or "s"
        notes.append(f"{times[0].name!r} rises steadily, and was taken as the time in {unit}")
        notes += [
            f"{time.name!r} repeats the time, and was taken as that of the columns after it"
            for time in times[1:]
            if not time.starts_block
        ]
    channels, t = [], axes[times[0]]
    for column in columns[counted and columns[0] not in axes :]:
        if column in axes:
            t = axes[column]
        elif len(used(column.values)) > len(t):
            raise InputError(f"{column.name!r} goes on after its time column ends, at sample {len(t) + 1}")
        else:
            channels.append(replace(as_channel(column, t, origin), interval_assumed=assumed))
    return channels
