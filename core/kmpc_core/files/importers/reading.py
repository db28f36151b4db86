"""Any supported file, or several that each hold some channels, as one capture."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from kmpc_core.arrays import Progress, no_progress
from kmpc_core.disk import MAX_FILE_BYTES, checked_size
from kmpc_core.errors import Cancelled, InputError, brief
from kmpc_core.files.importers.capture import (
    AmbiguousFile,
    Capture,
    Channel,
    ReadOptions,
    distinctly_named,
    left_out,
)
from kmpc_core.files.importers.native.formats import TEXT, Format, format_of
from kmpc_core.files.importers.tidying import restart_notes, tidied
from kmpc_core.files.importers.unix_time import delayed, from_first_sample
from kmpc_core.files.mat_file import mat_contents


def read_capture(
    path: str | PathLike[str], options: ReadOptions | None = None, *, progress: Progress = no_progress
) -> Capture:
    """The channels of a data file. Raises `AmbiguousFile` where it would otherwise have to guess."""
    if not isinstance(path, str | PathLike):
        raise InputError(
            f"a file is named by one path (got {type(path).__name__}); for arrays, use recording_from_arrays"
        )
    path, options, notes = Path(path), options or ReadOptions(), list[str]()
    if options.sample_interval is not None and not 0 < options.sample_interval < math.inf:
        raise InputError("the sample interval must be above zero")
    checked_size(path, MAX_FILE_BYTES)
    try:
        channels, epoch = from_first_sample(_read(format_of(path), path, options, progress, notes))
        channels = list(map(tidied, channels))
        progress(1.0)
        if not channels:
            raise InputError("; ".join(["it holds no signal against time", *left_out(notes)]))
        notes += restart_notes(channels)
    except AmbiguousFile as question:
        reason = "; ".join([str(question), *left_out(notes)[:2]])  # one of those may be the time
        raise AmbiguousFile(f"{path.name}: {reason}", question.option, question.choices) from None
    except InputError as error:
        if mat_contents(path) == "session":
            raise InputError(
                f"{path.name} is a session, not a capture: open it in the window, "
                "or get its signals with `kmpc export --to csv`"
            ) from None
        reason = "; ".join([str(error), *(note for note in notes if "cut short" in note)])
        raise InputError(reason if reason.startswith(path.name) else f"{path.name}: {reason}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return Capture(path.stem, distinctly_named(channels), tuple(dict.fromkeys(notes)), epoch)


def _read(
    kind: Format, path: Path, options: ReadOptions, progress: Progress, notes: list[str]
) -> list[Channel]:
    if kind is TEXT:
        return kind.read(path, options, progress, notes)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return kind.read(path, options, progress, notes)
    except (InputError, Cancelled, ImportError):
        raise
    except Exception as error:  # damage can trip a library anywhere
        raise InputError(
            f"this {kind.name} is damaged, or of a kind that is not read ({brief(error)}): export it as CSV"
        ) from None


def merged(captures: Sequence[Capture]) -> Capture:
    """One capture from files that share a clock. Each channel keeps its own time axis."""
    if len(captures) == 1:
        return captures[0]
    epoch = min((capture.epoch for capture in captures if capture.epoch), default=None)
    channels = [
        replace(channel, origin=capture.name)
        for capture in captures
        for channel in delayed(capture.channels, capture.epoch - epoch if capture.epoch and epoch else 0.0)
    ]
    notes = [f"{capture.name}: {note}" for capture in captures for note in capture.notes]
    return Capture(captures[0].name, distinctly_named(channels), tuple(notes), epoch)
