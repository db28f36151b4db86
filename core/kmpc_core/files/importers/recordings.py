"""From files or arrays straight to recordings, and to figures."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from kmpc_core.arrays import Array, real_array
from kmpc_core.errors import InputError
from kmpc_core.files.importers import analysis
from kmpc_core.files.importers.analysis import Analysis, to_recording
from kmpc_core.files.importers.capture import Capture, Channel
from kmpc_core.files.importers.reading import merged, read_capture
from kmpc_core.files.importers.roles import Probe, find_channel, parse_map, roles_by_name
from kmpc_core.files.importers.tidying import episodes, tidied
from kmpc_core.settings.config import Config, InputKind, expect_config
from kmpc_core.signals.recording import Recording


def probes_for(capture: Capture, given: Mapping[str, Probe]) -> dict[str, Probe]:
    """The given roles, and those that the other channels' names state."""
    taken = {find_channel(capture, probe.channel).name for probe in given.values()}
    named = {role: probe for role, probe in roles_by_name(capture).items() if probe.channel not in taken}
    if "mu" in given and "u1" not in given:  # a chosen duty must not lose to columns that were merely found
        named = {role: probe for role, probe in named.items() if role not in ("u1", "u2")}
    return named | dict(given)


def _roles(capture: Capture, given: Mapping[str, Probe]) -> set[str]:
    try:
        return set(probes_for(capture, given))
    except InputError:
        return set()


def complement_each_other(captures: Sequence[Capture]) -> bool:
    """Whether the files' channels are named for roles, and no role comes twice."""
    roles = [_roles(capture, {}) for capture in captures]
    return all(roles) and sum(map(len, roles)) == len(set().union(*roles))


def recordings_from(
    captures: Sequence[Capture],
    given: Mapping[str, Probe],
    config: Config,
    phase: float | None = None,
    *,
    mend: bool = False,
) -> list[Recording]:
    """One for each file and start of its clock, unless the files hold one recording's channels between them."""
    if complement_each_other(captures) or not any({"i", "v"} <= _roles(c, given) for c in captures):
        captures = [merged(captures)]
    return [
        to_recording(part, probes_for(capture, given), config, phase=phase, mend=mend)
        for capture in captures
        for part in episodes(capture)
    ]


def read_recordings(
    path: str | PathLike[str],
    config: Config | None = None,
    *,
    channels: Iterable[str] = (),
    phase: float | None = None,
    mend: bool = False,
) -> list[Recording]:
    """As `read_recording`, with one for each time that the file's clock starts."""
    expect_config(config := config or Config())
    return recordings_from([read_capture(path)], parse_map(channels), config, phase, mend=mend)


def read_recording(
    path: str | PathLike[str],
    config: Config | None = None,
    *,
    channels: Iterable[str] = (),
    phase: float | None = None,
    mend: bool = False,
) -> Recording:
    """A data file, checked and in step with its supply.

    `channels` are mappings such as "i=CH2*10". Without a supply channel, `phase` is its phase at t = 0 in degrees.
    """
    first, *others = read_recordings(path, config, channels=channels, phase=phase, mend=mend)
    if others:
        raise InputError(
            f"{path}: time starts again, so it holds {len(others) + 1} recordings: use read_recordings"
        )
    return first


def recording_from_arrays(
    t: ArrayLike,
    *,
    i: ArrayLike,
    v: ArrayLike,
    vac: ArrayLike | None = None,
    mu: ArrayLike | None = None,
    u1: ArrayLike | None = None,
    u2: ArrayLike | None = None,
    config: Config | None = None,
    inputs: InputKind = "duty",
    phase: float | None = None,
    name: str = "Recording",
    mend: bool = False,
) -> Recording:
    """Signals in SI units, at any rate and from any phase, checked and aligned as those of a file are."""
    expect_config(config := config or Config())
    if inputs not in ("duty", "current") or (inputs == "current" and (u1 is None or u2 is None)):
        raise InputError("inputs must be 'duty', or 'current' with u1 and u2 in amperes")
    times, channels = _column("t", t), []
    if len(times) < 2 or not np.all(np.diff(times) >= 0) or not np.isfinite(times).all():
        raise InputError("t must be at least two finite times, in seconds, that never decrease")
    for role, values in {"i": i, "v": v, "vac": vac, "mu": mu, "u1": u1, "u2": u2}.items():
        if values is not None:
            if len(column := _column(role, values)) != len(times):
                raise InputError(f"{role} has {len(column)} samples, but t has {len(times)}")
            channels.append(
                tidied(Channel(role, "A" * (inputs == "current" and role == "u1"), times, column))
            )
    probes = {channel.name: Probe(channel.name) for channel in channels}
    return replace(
        to_recording(Capture(name, tuple(channels)), probes, config, phase=phase, mend=mend), source="arrays"
    )


def _column(name: str, values: ArrayLike) -> Array:
    array = real_array(name, values).squeeze()
    if array.ndim != 1:
        raise InputError(f"{name} must be one row or one column of samples")
    return array


def analyze(*paths: str | PathLike[str], channels: Iterable[str] = (), mend: bool = False) -> Analysis:
    """Power quality from a capture, or from files that hold its channels between them."""
    if not paths:
        raise InputError("name at least one file to analyze")
    capture = merged([read_capture(path) for path in paths])
    return analysis.analyze(capture, probes_for(capture, parse_map(channels)), mend=mend)
