"""What loggers of any format do: marks for overrange, channels at a slower rate, and several runs in one file."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from kmpc_core.errors import InputError
from kmpc_core.files.importers.capture import Capture, Channel
from kmpc_core.signals.health.samples import place

_OVERRANGE = 1e30  # SCPI has 9.9e37 and 9.91e37; others write 1e38, or the largest float
_MOST_EPISODES = 200
_FRAGMENT = 0.03  # of the longest run


def tidied(channel: Channel) -> Channel:
    """With overrange as infinity, and without the rows in which a slower channel is blank."""
    t, values = channel.t, channel.values
    if not len(values) or (values.min() > -_OVERRANGE and values.max() < _OVERRANGE):  # a NaN fails both
        return channel
    values = np.where(np.abs(values) >= _OVERRANGE, np.copysign(np.inf, values), values)
    filled = np.flatnonzero(~np.isnan(values))
    if 2 < len(filled) < 0.9 * (filled[-1] - filled[0]):
        steps = np.diff(filled)
        # Rows may be shared with other channels at yet other rates, so time decides too.
        intervals = np.diff(t[filled])
        if steps.max() <= 2 * np.median(steps) or intervals.max() <= 2 * np.median(intervals):
            t, values = t[filled], values[filled]
    return replace(channel, t=t, values=values)


def overrange_notes(capture: Capture) -> list[str]:
    return [
        f"{channel.name} is over range {place(channel.t, over)}"
        for channel in capture.channels
        if len(over := np.flatnonzero(np.isinf(channel.values)))
    ]


def _restarts(channel: Channel) -> Sequence[int]:
    return channel.segment_starts or (np.flatnonzero(channel.t[1:] < channel.t[:-1]) + 1).tolist()


def _one_for_each_axis(channels: Sequence[Channel]) -> dict[int, Channel]:
    return {id(channel.t): channel for channel in channels}


def _runs(channel: Channel) -> tuple[list[slice], int]:
    """One for each start of the clock, and the samples of the fragments, which are too short to be runs."""
    t = channel.t
    runs = [slice(*ends) for ends in pairwise([0, *_restarts(channel), len(t)])]
    least = _FRAGMENT * max(run.stop - run.start for run in runs)
    kept = [run for run in runs if run.stop - run.start >= least]
    return kept, len(t) - sum(run.stop - run.start for run in kept)


def restart_notes(channels: list[Channel]) -> list[str]:
    channel = max(_one_for_each_axis(channels).values(), key=lambda channel: len(_restarts(channel)))
    if channel.segment_starts or not (starts := _restarts(channel)):  # segments are noted by their reader
        return []
    if len(starts) >= _MOST_EPISODES:
        raise InputError(f"its time starts again {len(starts)} times; a file may hold {_MOST_EPISODES} runs")
    runs, dropped = _runs(channel)
    held = (
        f"{len(runs)} recording{'s' * (len(runs) > 1)}"
        + f" and {dropped} stray samples, which are not used" * bool(dropped)
    )
    return [f"time starts again at sample {starts[0] + 1}, so it holds {held}"]


def episodes(capture: Capture) -> list[Capture]:
    """One capture for each segment, or each time that the clock starts."""
    axes = _one_for_each_axis(capture.channels)
    if not any(map(_restarts, axes.values())):
        return [capture]
    runs = {key: _runs(channel)[0] for key, channel in axes.items()}
    if len(counts := {len(slices) for slices in runs.values()}) > 1:
        raise InputError(f"{capture.name}: time starts again in some channels, but not as often in others")
    if (count := counts.pop()) > _MOST_EPISODES:
        raise InputError(f"{capture.name} has {count} segments; at most {_MOST_EPISODES} can be imported")
    found = []
    for k in range(count):
        times = {key: channel.t[runs[key][k]] for key, channel in axes.items()}
        channels = tuple(
            replace(c, t=times[id(c.t)], values=c.values[runs[id(c.t)][k]], segment_starts=())
            for c in capture.channels
        )
        found.append(replace(capture, name=capture.name + f", part {k + 1}" * (count > 1), channels=channels))
    return found
