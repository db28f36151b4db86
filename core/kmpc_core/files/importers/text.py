"""Reading a delimited text file of any size, a piece at a time."""

import io
import math
from pathlib import Path

import numpy as np

from kmpc_core.arrays import Array, Progress
from kmpc_core.errors import InputError
from kmpc_core.files.importers.capture import Channel, ReadOptions, check_count
from kmpc_core.files.importers.roles import is_role_name
from kmpc_core.files.importers.text_cells import detect_encoding
from kmpc_core.files.importers.text_headings import describe
from kmpc_core.files.importers.text_layout import Layout, cell_at, find_layout, is_ignorable
from kmpc_core.files.importers.time_axis import Column, table_channels
from kmpc_core.files.importers.units import split_heading
from kmpc_core.files.importers.unix_time import unix_unit

EMPTY_COLUMN = "its first rows are empty"
_PIECE_CHARACTERS = 1 << 21
_HEAD_LINES = 5000
_MOST_FOOTER_LINES = 200


def read_text(path: Path, options: ReadOptions, progress: Progress, notes: list[str]) -> list[Channel]:
    size = path.stat().st_size
    with path.open("rb") as raw:
        encoding = options.encoding or detect_encoding(raw.read(1 << 16))
        raw.seek(0)
        try:
            file = io.TextIOWrapper(raw, encoding, errors="replace")
        except LookupError:
            raise InputError(f"{encoding!r} is not a known encoding") from None
        lines = _piece(file).split("\n")
        layout = find_layout(lines[:_HEAD_LINES])
        describe(layout, lines)
        notes += _left_out(layout, lines)
        notes += ["digits in groups of three were read as thousands"] * layout.dialect.grouped
        body = _Body(layout, notes)
        piece = "\n".join(lines[layout.first_line :])
        check_count(len(lines) * len(layout.positions) * size / raw.tell())
        while piece:
            body.add(piece)
            progress(raw.tell() / size)
            piece = _piece(file)
    return table_channels(body.columns(), layout.facts, options, notes)


def _left_out(layout: Layout, lines: list[str]) -> list[str]:
    above = [line for line in lines[max(layout.first_line - 3, 0) : layout.first_line] if line.strip()]
    rows = [layout.dialect.split(line) for line in above]
    headings = next((row for row in rows if layout.names[-1] in "".join(row)), [])
    reasons = {k: f"it holds text, such as {text[:40]!r}" for k, text in layout.left_out.items()}
    for k, heading in enumerate(headings):
        if k not in layout.positions and is_role_name(split_heading(heading)[0]):
            cells = [cell for row in layout.first_rows if (cell := cell_at(row, k))]
            text = next((cell for cell in cells if layout.dialect.value(cell) is None), "")
            reasons[k] = f"it holds text, such as {text[:40]!r}" if text else EMPTY_COLUMN
    names = {k: f" ({cell_at(headings, k)[:40]})" if cell_at(headings, k) else "" for k in reasons}
    return [f"column {k + 1}{names[k]} was left out: {reason}" for k, reason in sorted(reasons.items())]


def _piece(file: io.TextIOWrapper) -> str:
    """The next whole lines."""
    try:
        text, rest = file.read(_PIECE_CHARACTERS), file.readline(_PIECE_CHARACTERS)
    except UnicodeError as error:
        raise InputError(f"it is not in the encoding {file.encoding}: {error}") from None
    if len(rest) == _PIECE_CHARACTERS:
        raise InputError("its lines are too long: each sample must be on a line of its own")
    return text + rest


class _Body:
    """Collects the numbers. Text after them is a footer; text among them is an error."""

    def __init__(self, layout: Layout, notes: list[str]) -> None:
        self._layout, self._notes = layout, notes
        self._parts: list[list[Array]] = [[] for _ in layout.positions]
        self._line = layout.first_line
        self._objections: list[str] = []  # to the lines since the last good one

    def add(self, piece: str) -> None:
        rows = None if self._objections else self._all_at_once(piece)
        if rows is None:
            rows = self._line_by_line(piece)
        for part, values in zip(self._parts, rows.T, strict=True):
            part.append(values.copy())
        self._line += piece.count("\n")

    def _all_at_once(self, piece: str) -> Array | None:
        """None unless every line is plain numbers, and all have the same count of cells."""
        dialect, positions = self._layout.dialect, self._layout.positions
        first = piece[: piece.find("\n")]
        if dialect.decimal == ",":
            if dialect.delimiter == "," or "." in piece:
                return None
            piece = piece.replace(",", ".")
        if is_ignorable(first) or any(dialect.split(first)[self._layout.width :]):
            return None
        try:
            rows = np.loadtxt(
                io.StringIO(piece),
                delimiter=dialect.delimiter,
                usecols=positions if dialect.delimiter else None,
                comments=None,
                quotechar='"',
                ndmin=2,
            )
        except ValueError:
            return None
        if dialect.delimiter is None:
            return rows if rows.shape[1] == len(positions) else None
        return rows if piece.count(dialect.delimiter) == len(rows) * first.count(dialect.delimiter) else None

    def _line_by_line(self, piece: str) -> Array:
        layout, rows = self._layout, []
        for number, line in enumerate(piece.split("\n"), self._line + 1):
            if is_ignorable(line):
                continue
            cells = layout.dialect.split(line)
            values = [
                layout.dialect.value(cells[k]) if k < len(cells) else math.nan for k in layout.positions
            ]
            if None in values:
                cell = cells[layout.positions[values.index(None)]]
                objection = f"line {number} has {cell[:40]!r} where a number belongs"
            elif any(layout.dialect.number(cell) is not None for cell in cells[layout.width :]):
                objection = (
                    f"line {number} has more numbers than the {len(layout.positions)} columns above it"
                )
            elif len(cells) <= layout.positions[-1] and not self._ends_a_block(len(cells)):
                objection = f"line {number} has only {len(cells)} of {layout.width} cells"
            elif self._objections:
                raise InputError(self._objections[0])
            else:
                rows.append(values)
                continue
            self._objections.append(objection)
            if len(self._objections) > _MOST_FOOTER_LINES:
                raise InputError(self._objections[0])
        return np.array(rows, dtype=np.float64).reshape(-1, len(layout.positions))

    def _ends_a_block(self, cells: int) -> bool:
        """Whether a short line only leaves out whole blocks, each with a time column of its own."""
        layout = self._layout
        index = next(index for index, k in enumerate(layout.positions) if k >= cells)
        return index > 0 and (
            layout.names[index] == layout.names[0] or layout.positions[index] in layout.block_starts
        )

    def columns(self) -> list[Column]:
        layout, columns, start = self._layout, [], None
        if self._objections:
            self._notes.append(
                f"the last {len(self._objections)} line(s) were left out: {self._objections[0]}"
            )
        for position, name, unit, part in zip(
            layout.positions, layout.names, layout.units, self._parts, strict=True
        ):
            values = np.concatenate(part)
            part.clear()
            if len(values) < 2:
                raise InputError("too short: it holds fewer than two samples")
            if position in layout.clocks and not unix_unit(values):  # dates are counted for the whole capture
                start = values[0] if start is None else start
                values = values - start
            columns.append(Column(name, unit, values, position in layout.block_starts))
        return columns
