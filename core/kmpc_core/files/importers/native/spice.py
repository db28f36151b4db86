"""SPICE raw files of LTspice, QSPICE, ngspice and Xyce. The one library that reads them all is under the GPL."""

import mmap
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kmpc_core.arrays import Array, Progress
from kmpc_core.disk import decode_text
from kmpc_core.errors import InputError
from kmpc_core.files.importers.capture import Channel, ReadOptions, check_count
from kmpc_core.files.importers.native.spice_aliases import alias_channels

_PIECE_BYTES = 1 << 23
_MOST_HEADER_BYTES = 1 << 24
_UNITS = {"voltage": "V", "current": "A", "device_current": "A", "subckt_current": "A", "power": "W"}


@dataclass(frozen=True)
class _Plot:
    fields: dict[str, str]
    variables: list[list[str]]  # each with its number, name and kind
    aliases: dict[str, str]  # formulas by name
    binary: bool
    start: int  # of the data

    @property
    def flags(self) -> list[str]:
        return self.fields.get("flags", "").lower().split()

    @property
    def points(self) -> int:
        """0 where a simulation was stopped before it could say."""
        return int(self.fields["no. points"] or 0)

    @property
    def from_ltspice(self) -> bool:
        return "ltspice" in self.fields.get("command", "").lower() or "offset" in self.fields

    @property
    def types(self) -> list[str]:
        if "complex" in self.flags:
            return ["<c16"] * len(self.variables)
        rest = "<f4" if self.from_ltspice and "double" not in self.flags else "<f8"
        return ["<f8", *[rest] * (len(self.variables) - 1)]


def is_raw(head: bytes) -> bool:
    return bool(
        re.match(rb"(?s)(\xff\xfe|\xef\xbb\xbf)?Title:.*\nPlotname:.*\nNo\. Var", head.replace(b"\0", b""))
    )


def _header(content: mmap.mmap, start: int, encoding: str) -> _Plot:
    ends = {
        (at + len(mark), word == "Binary")
        for word in ("Binary", "Values")
        for mark in (f"\n{word}:{ending}".encode(encoding) for ending in ("\n", "\r\n"))
        if (at := content.find(mark, start, start + _MOST_HEADER_BYTES)) >= 0
    }
    if not ends:
        raise InputError("it is damaged: it ends within its header")
    end, binary = min(ends)
    header = content[start:end]
    text = decode_text(header) if encoding == "utf-8" else header.decode(encoding, errors="replace")
    top, _, names = text.rpartition("\nVariables:")
    fields = {
        key.lower(): text.strip() for key, _, text in (line.partition(":") for line in top.splitlines())
    }
    variables = [line.split() for line in names.splitlines()[:-1] if line.strip()]
    if len(variables) != int(fields["no. variables"]):
        raise InputError("it is damaged: its header lists another count of variables than it states")
    aliases = dict(re.findall(r"(?im)^\.alias +(\S+) +(.*\S)", top))
    return _Plot(fields, variables, aliases, binary, end)


def _end(content: mmap.mmap, plot: _Plot, encoding: str) -> int:
    if plot.binary and plot.points:
        return min(
            plot.start + plot.points * sum(np.dtype(kind).itemsize for kind in plot.types), len(content)
        )
    following = (
        [] if plot.binary else [content.find(w.encode(encoding), plot.start) for w in ("Title:", "Plotname:")]
    )
    return min([at for at in following if at >= 0], default=len(content))


def _binary_columns(content: mmap.mmap, plot: _Plot, end: int, progress: Progress) -> list[Array]:
    row = np.dtype([(str(k), kind) for k, kind in enumerate(plot.types)])
    count = (end - plot.start) // row.itemsize
    check_count(count * len(plot.types))
    columns, at = [np.empty(count) for _ in plot.types], plot.start
    if "fastaccess" in plot.flags:  # one variable after another
        if count < plot.points:
            raise InputError("it is damaged: it is cut short")
        for column, kind in zip(columns, plot.types, strict=True):
            column[:] = np.frombuffer(content[at : (at := at + count * np.dtype(kind).itemsize)], kind)
            progress(at / len(content))
        return columns
    step = _PIECE_BYTES // row.itemsize + 1
    for first in range(0, count, step):
        rows = np.frombuffer(content[at : (at := at + min(step, count - first) * row.itemsize)], row)
        for k, column in enumerate(columns):
            column[first : first + step] = rows[str(k)]
        progress(at / len(content))
    return columns


def _text_columns(
    content: mmap.mmap, plot: _Plot, end: int, encoding: str, progress: Progress
) -> list[Array]:
    check_count(plot.points * len(plot.variables))
    parts, rest = [np.zeros(0)], ""
    for at in range(plot.start, end, _PIECE_BYTES):
        text = rest + content[at : min(at + _PIECE_BYTES, end)].decode(encoding, errors="replace")
        lines, _, rest = text.rpartition("\n")
        parts.append(np.array(lines.split(), dtype=np.float64))
        progress(at / len(content))
    numbers, width = np.concatenate(parts), len(plot.variables) + 1  # each point starts with its number
    rows = numbers[: len(numbers) // width * width].reshape(-1, width)
    if np.any(rows[:, 0] % 1):
        raise InputError("it is damaged: a point has too few or too many values")
    return list(rows.T[1:].copy())


def read_spice(path: Path, options: ReadOptions, progress: Progress, notes: list[str]) -> list[Channel]:
    channels, others, at = list[Channel](), [], 0
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        encoding = "utf-16-le" if b"\0" in content[:8] else "utf-8"
        while at == 0 or content.find("Plotname:".encode(encoding), at, at + 4096) >= 0:
            plot = _header(content, at, encoding)
            at = _end(content, plot, encoding)
            if plot.variables[0][1].lower() != "time" or "complex" in plot.flags:
                others.append(plot.fields.get("plotname", "")[:60])
                continue
            t, *columns = (
                _binary_columns(content, plot, at, progress)
                if plot.binary
                else _text_columns(content, plot, at, encoding, progress)
            )
            if len(t) < 2:
                raise InputError("too short: it holds fewer than two samples")
            if len(t) < plot.points:
                notes.append(f"it is cut short, after {len(t)} of {plot.points} points")
            if plot.from_ltspice:  # the sign of a time marks its compression
                t = np.abs(t) + float(plot.fields.get("offset", 0))
            stored = [
                Channel(name, _UNITS.get(kind[0].lower(), "") if kind else "", t, values)
                for (_, name, *kind), values in zip(plot.variables[1:], columns, strict=True)
            ]
            channels += stored + alias_channels(plot.aliases, stored, notes)
    if others and not channels:
        raise InputError(f"it holds {others[0]!r}, not a transient analysis: run .tran")
    return channels
