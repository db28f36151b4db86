"""ASAM MDF measurements, as dSPACE, Vector and ETAS record them, through the optional package asammdf."""

import contextlib
import gc
import io
import logging
import sys
from pathlib import Path
from typing import Any

import numpy as np

from kmpc_core.arrays import Progress
from kmpc_core.errors import InputError, brief
from kmpc_core.files.importers.capture import Channel, ReadOptions, check_count
from kmpc_core.files.importers.time_axis import Column, as_channel, in_seconds, mended

_TIME = 1  # of a master channel's sync types; the others are angle, distance and index


def _group_channels(file: Any, number: int, options: ReadOptions, notes: list[str]) -> list[Channel]:
    group, master = file.groups[number], file.masters_db.get(number)
    stored = {k: channel for k, channel in enumerate(group.channels) if k != master}
    if master is not None and getattr(group.channels[master], "sync_type", _TIME) == _TIME:
        unit = file.get_channel_unit(group=number, index=master)
        time = Column(group.channels[master].name, unit or "s", np.asarray(file.get_master(number), float))
        t = mended(in_seconds(time, options, notes), time.name, notes)
    elif options.sample_interval:
        t = options.sample_interval * np.arange(group.channel_group.cycles_nr)
    else:
        notes.append(f"left out for lack of a time axis: {', '.join([c.name for c in stored.values()][:10])}")
        return []
    signals = file.select([(None, number, k) for k in stored], ignore_value2text_conversions=True)
    origin, channels = getattr(group.channel_group, "acq_name", ""), []
    for signal in signals:
        if signal.samples.dtype.kind not in "fiub" or signal.samples.ndim != 1:
            notes.append(f"{signal.name!r} was left out: it does not hold one real number for each sample")
            continue
        if len(signal.samples) != len(t):
            raise InputError(f"it is damaged: {signal.name!r} has another count of samples than its time")
        values = signal.samples.astype(np.float64)
        if signal.invalidation_bits is not None:
            values[np.asarray(signal.invalidation_bits, bool)] = np.nan
        channels.append(as_channel(Column(signal.name, signal.unit, values), t, origin))
    return channels


def _opened(path: Path) -> Any:
    try:
        import asammdf
    except ImportError:
        raise InputError(
            "it is an ASAM MDF measurement, which needs the extra `mdf`: run `pip install asammdf` "
            "where K-MPC Studio is installed, or export the file as MAT or CSV"
        ) from None

    logging.getLogger("asammdf").setLevel(logging.CRITICAL)
    # A reader that failed to open its file prints a traceback when it is collected.
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        try:
            return asammdf.MDF(path)
        except Exception as error:
            complaint = brief(error)
        gc.collect()
        raise ValueError(complaint)
    finally:
        sys.unraisablehook = hook


def read_mdf(path: Path, options: ReadOptions, progress: Progress, notes: list[str]) -> list[Channel]:
    channels = list[Channel]()
    with contextlib.redirect_stdout(io.StringIO()), _opened(path) as file:  # it prints some of its errors
        check_count(sum(group.channel_group.cycles_nr * len(group.channels) for group in file.groups))
        for number, group in enumerate(file.groups):
            progress(number / len(file.groups))
            if group.channel_group.cycles_nr > 1:
                channels += _group_channels(file, number, options, notes)
    return channels
