"""COMTRADE (IEEE C37.111): a .cfg with its .dat, or both in a .cff. Read through the package comtrade."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from kmpc_core.arrays import Progress
from kmpc_core.disk import MAX_FILE_BYTES, checked_size, decode_text
from kmpc_core.errors import InputError
from kmpc_core.files.importers.capture import Channel, ReadOptions, check_count
from kmpc_core.files.importers.time_axis import Column, as_channel

_COUNTS = re.compile(r"(?i).*,.*\r?\n *\d+ *, *\d+ *A *, *\d+ *D\s")
_SECTION = re.compile(rb"(?im)^(?:\xef\xbb\xbf)?--- *file type: *([a-z]+)[^\n]*---[^\n]*\n")
_LINES_BETWEEN_REPORTS = 10_000
_MISSING, _NO_STATE = (99999, 999999), -1
_NOT_PLAIN = re.compile(r"(^|,)\s*(,|$)|99999")


def _beside(path: Path, suffix: str) -> Path | None:
    named = (path.with_suffix(spelling) for spelling in (suffix, suffix.upper()))
    return next((other for other in named if other.is_file()), None)


def _is_configuration(path: Path | None) -> bool:
    if path is None:
        return False
    with path.open("rb") as file:
        return bool(_COUNTS.match(decode_text(file.read(1024))))


def is_comtrade(path: Path, head: bytes) -> bool:
    """A .dat has no signature, so the .cfg beside it speaks for it."""
    if _SECTION.match(head) or _is_configuration(path):
        return True
    if path.suffix.lower() != ".dat":
        return False
    if _is_configuration(_beside(path, ".cfg")):
        return True
    if re.match(rb"".join(rb" *0*%d, *\d+(, *-?\d+)+\r?\n" % row for row in (1, 2, 3)), head):
        raise InputError("it looks like the raw counts of a COMTRADE record: put its .cfg beside it")
    return False


def _parts(path: Path) -> tuple[bytes, bytes]:
    """The configuration and the data."""
    content = path.read_bytes()
    if _SECTION.match(content):
        sections, name, start = {}, b"", 0
        for mark in _SECTION.finditer(content):
            sections[name], name, start = content[start : mark.start()], mark[1].upper(), mark.end()
            if name == b"DAT":
                return sections[b"CFG"], content[start:]
        raise InputError("it is damaged: it has no data section")
    suffix = ".dat" if _is_configuration(path) else ".cfg"
    if (other := _beside(path, suffix)) is None:
        raise InputError(
            f"it describes a COMTRADE record, but {path.with_suffix(suffix).name} is not beside it"
        )
    checked_size(other, MAX_FILE_BYTES)
    return (content, other.read_bytes()) if suffix == ".dat" else (other.read_bytes(), content)


def _with_defaults(configuration: str) -> str:
    """The standard lets a channel's range and its transformer's ratio be empty, but the library does not."""
    lines = configuration.splitlines()
    for number in range(2, 2 + int(lines[1].split(",")[1].strip(" Aa"))):
        fields = [field.strip() for field in lines[number].split(",")]
        if not fields[5]:
            raise InputError(f"line {number + 1} of its configuration has no multiplier for {fields[1]!r}")
        lines[number] = ",".join(fields[:6] + [field or "0" for field in fields[6:12]] + fields[12:])
    return "\n".join(lines)


def _reading(field: str, highest: float) -> str:
    """Editions mark a missing value as 999999, as 99999 or with nothing. The library knows one, unpadded."""
    if not field or (float(field) in _MISSING and float(field) >= highest):
        return "nan"
    return repr(float(field))


def _lines(data: bytes, stated: Any, progress: Progress) -> Iterator[str]:
    stream, count = io.BytesIO(data), 0
    width = 2 + stated.analog_count + stated.status_count
    for number, content in enumerate(stream):
        if number % _LINES_BETWEEN_REPORTS == 0:
            progress(stream.tell() / len(data))
        if not (line := content.removeprefix(codecs.BOM_UTF8).strip(b" \t\r\n\x1a").decode("latin-1")):
            continue
        count += 1
        if line.count(",") + 1 == width and not _NOT_PLAIN.search(line):
            yield line
            continue
        fields = [field.strip() for field in line.split(",")]
        if len(fields) < width and stream.tell() == len(data):
            return  # cut within its last line
        if len(fields) < width or any(fields[width:]):
            raise InputError(f"line {number + 1} of its data has {len(fields)} fields, where {width} belong")
        analog = [_reading(x, c.cmax) for x, c in zip(fields[2:], stated.analog_channels, strict=False)]
        states = [field or str(_NO_STATE) for field in fields[2 + stated.analog_count : width]]
        yield ",".join([fields[0] or str(count), fields[1], *analog, *states])


def read_comtrade(path: Path, options: ReadOptions, progress: Progress, notes: list[str]) -> list[Channel]:
    import comtrade

    configuration, data = _parts(path)
    text, stated = _with_defaults(decode_text(configuration)), comtrade.Cfg(ignore_warnings=True)
    stated.read(text)
    check_count(stated.sample_rates[-1][1] * (stated.analog_count + stated.status_count))
    record = comtrade.Comtrade(use_numpy_arrays=True, use_double_precision=True, ignore_warnings=True)
    progress(0.0)
    record.read(text, _lines(data, stated, progress) if stated.ft.upper() == "ASCII" else data)
    count = len(np.trim_zeros(record.time, "b"))  # the library leaves zeros where the data end early
    if count < 2:
        raise InputError("too short: it holds fewer than two samples")
    if count < record.total_samples:
        notes.append(f"it is cut short, after {count} of {record.total_samples} samples")
    t = record.time[:count]
    analog = [
        as_channel(Column(c.name, c.uu, values), t + c.skew * 1e-6 if c.skew else t)
        for c, values in zip(stated.analog_channels, record.analog, strict=True)
    ]
    return analog + [
        Channel(c.name, "", t, np.where(states[:count] == _NO_STATE, np.nan, states[:count]))
        for c, states in zip(stated.status_channels, record.status, strict=True)
    ]
