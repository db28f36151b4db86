"""National Instruments' TDMS, through npTDMS."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from kmpc_core.arrays import Array, Progress, part_of
from kmpc_core.files.importers.capture import AmbiguousFile, Channel, ReadOptions, check_count
from kmpc_core.files.importers.time_axis import Column, as_channel, in_seconds, table_channels
from kmpc_core.files.importers.units import parse_unit, split_heading

_PIECE_SAMPLES = 1 << 20
_LABVIEW_ZERO = np.datetime64("1904-01-01", "us")
_AFTER_EACH_ZERO = np.array(["1905", "1971"], "datetime64[us]")


def _column(channel: Any, progress: Progress) -> Column:
    parts = []
    for first in range(0, len(channel), _PIECE_SAMPLES):
        progress(first / len(channel))
        parts.append(channel.read_data(first, _PIECE_SAMPLES))
    values = np.concatenate(parts)
    if values.dtype.kind == "M":
        return Column(channel.name, "s", (values - values[0]) / np.timedelta64(1, "s"))
    name, unit = split_heading(channel.name)
    return Column(name, str(channel.properties.get("unit_string") or unit), values.astype(np.float64))


def _axis_unit(channel: Any) -> str:
    return str(channel.properties.get("wf_xunit_string", "")).strip()


def _is_waveform(channel: Any) -> bool:
    """LabVIEW gives a plain array an interval of 1 s."""
    interval = channel.properties.get("wf_increment", 0)
    _, factor = parse_unit(_axis_unit(channel)) or ("s", 1.0)
    return bool(interval > 0 and (interval, factor) != (1, 1))


def _start_delays(waveforms: list[Any], notes: list[str]) -> list[float]:
    """After the earliest (s). A start near a clock's zero, in 1904 or 1970, is relative, and no date."""
    starts = [c.properties.get("wf_start_time", _LABVIEW_ZERO) for c in waveforms]
    clocks = [int(np.searchsorted(_AFTER_EACH_ZERO, start)) for start in starts]
    earliest = {
        clock: min(s for s, c in zip(starts, clocks, strict=True) if c == clock) for clock in set(clocks)
    }
    if len(earliest) > 1:
        names = [c.name for c, clock in zip(waveforms, clocks, strict=True) if clock < max(earliest)]
        notes.append(
            f"taken to start with the other channels, for lack of a start time: {', '.join(names[:10])}"
        )
    return [(s - earliest[c]) / np.timedelta64(1, "s") for s, c in zip(starts, clocks, strict=True)]


def _waveform_time(channel: Any, delay: float, options: ReadOptions, notes: list[str]) -> Array:
    stated = np.array([channel.properties.get("wf_start_offset", 0.0), channel.properties["wf_increment"]])
    offset, interval = in_seconds(Column(channel.name, _axis_unit(channel) or "s", stated), options, notes)
    return np.asarray(delay + offset + (options.sample_interval or interval) * np.arange(len(channel)))


def _is_signal(channel: Any, notes: list[str]) -> bool:
    if channel.dtype.kind not in "fiubM":
        notes.append(f"{channel.name!r} was left out: it holds no real numbers")
    elif (parse_unit(unit := _axis_unit(channel)) or "s")[0] != "s":
        notes.append(f"{channel.name!r} was left out: it is a trace against {unit!r}, not against time")
    else:
        return True
    return False


def read_tdms(path: Path, options: ReadOptions, progress: Progress, notes: list[str]) -> list[Channel]:
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.set_level(logging.ERROR)
    with TdmsFile.open(path) as file:
        if file.file_status.incomplete_final_segment:
            notes.append("it is cut short, and was read up to there")
        stored = [
            c for group in file.groups() for c in group.channels() if len(c) > 1 and _is_signal(c, notes)
        ]
        check_count(sum(map(len, stored)))
        columns = {c: _column(c, part_of(progress, k, len(stored))) for k, c in enumerate(stored)}
    waveforms = list(filter(_is_waveform, stored))
    channels = [
        as_channel(columns[c], _waveform_time(c, delay, options, notes), c.group_name)
        for c, delay in zip(waveforms, _start_delays(waveforms, notes), strict=True)
    ]
    tables: dict[tuple[str, int], list[Column]] = {}
    for c in stored:
        if not _is_waveform(c):
            tables.setdefault((c.group_name, len(c)), []).append(columns[c])
    for (group, _), table in sorted(tables.items(), key=lambda item: -item[0][1]):
        try:
            channels += table_channels(table, {}, options, notes, group)
        except AmbiguousFile:
            if not channels:
                raise
            notes.append(f"left out for lack of a time axis: {', '.join(c.name for c in table[:10])}")
    return channels
