"""Excel workbooks, through openpyxl. Each sheet goes to the text reader, which knows headings and units."""

import csv
import datetime
import math
import operator
import tempfile
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import accumulate, chain, compress, pairwise, repeat
from pathlib import Path
from typing import Any

from kmpc_core.arrays import Progress, part_of
from kmpc_core.disk import check_unpacked
from kmpc_core.errors import InputError
from kmpc_core.files.importers.capture import Channel, ReadOptions, check_count
from kmpc_core.files.importers.text import EMPTY_COLUMN, read_text

_ROWS_BETWEEN_REPORTS = 1000
_LAST_ROW = 1 << 20  # the most that Excel allows
_MOST_CHARACTERS = 256  # of a cell; a workbook stores a text once, however many cells show it
_FAR, _LEAST_CELLS = 100, 16  # fewer cells, beyond as many empty rows or columns, are no part of a table
_MOST_EMPTY = 100  # cells in a table for each filled one

_Cells = dict[int, str]  # of a row, by column number


def _cell_text(value: Any) -> str:
    if isinstance(value, int | float):
        return repr(float(value))
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    return " ".join(str(value)[:_MOST_CHARACTERS].split())


def _filled_rows(sheet: Any, progress: Progress) -> Iterator[tuple[int, _Cells]]:
    stated_rows, spanned = sheet.max_row or 0, 0
    sheet.reset_dimensions()  # some programs state them wrongly
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if number % _ROWS_BETWEEN_REPORTS == 1:
            progress(number / max(stated_rows, number + 1))
        if number > _LAST_ROW:
            raise InputError(f"it is damaged: sheet {sheet.title!r} goes on past row {_LAST_ROW}")
        if row:
            check_count(spanned := spanned + len(row))
            filled = compress(enumerate(row, 1), map(operator.is_not, row, repeat(None)))
            if cells := {column: text for column, value in filled if (text := _cell_text(value))}:
                yield number, cells


def _within_tables(counts: Mapping[int, int]) -> list[int]:
    """Of rows or columns with their counts of cells, those that are not far from every table."""
    bands: list[list[int]] = []
    for number in sorted(counts):
        if not bands or number - bands[-1][-1] > _FAR:
            bands.append([])
        bands[-1].append(number)
    sizes = [sum(counts[number] for number in band) for band in bands]
    tables = [band for band, size in zip(bands, sizes, strict=True) if size >= _LEAST_CELLS]
    return list(chain.from_iterable(tables or [bands[sizes.index(max(sizes))]])) if bands else []


def _closed_up(numbers: list[int]) -> dict[int, int]:
    """A place from 0 for each row or column, with each far gap left out."""
    steps = (1 if b - a > _FAR else b - a for a, b in pairwise([0, *numbers]))
    return {number: place - 1 for number, place in zip(numbers, accumulate(steps), strict=True)}


def _write_as_text(sheet: Any, path: Path, progress: Progress, notes: list[str]) -> None:
    """The text grows with the filled cells, not with the distance between them."""
    in_row, in_column = dict[int, int](), Counter[int]()
    with tempfile.TemporaryFile("w+", encoding="utf-8") as spool:
        for number, cells in _filled_rows(sheet, progress):
            in_row[number] = len(cells)
            in_column.update(cells.keys())
            spool.write("\t".join(f"{column}\t{text}" for column, text in cells.items()) + "\n")
        columns = _closed_up(_within_tables(in_column))
        rows = _closed_up(_within_tables(in_row))
        width = max(columns.values(), default=-1) + 1
        if len(rows) * width > _MOST_EMPTY * in_column.total():
            raise InputError("its cells are scattered: put the samples in adjacent columns")
        spool.seek(0)
        strays = _write_table(zip(in_row, spool, strict=True), rows, columns, path)
    if strays:
        notes.append(f"sheet {sheet.title!r}: cells far from the table were left out, such as {strays}")


def _write_table(
    spool: Iterable[tuple[int, str]], rows: dict[int, int], columns: dict[int, int], path: Path
) -> str:
    """Returns the name of the first cell that has no place, if any."""
    from openpyxl.utils import get_column_letter

    stray, written, width = "", 0, max(columns.values(), default=-1) + 1
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        for number, line in spool:
            cells, parts = [""] * width, line[:-1].split("\t")
            for column, text in zip(map(int, parts[::2]), parts[1::2], strict=True):
                if number in rows and column in columns:
                    cells[columns[column]] = text
                else:
                    stray = stray or f"{get_column_letter(column)}{number}"
            if number in rows:
                file.write("\n" * (rows[number] - written))
                writer.writerow(cells)
                written = rows[number] + 1
    return stray


def read_workbook(path: Path, options: ReadOptions, progress: Progress, notes: list[str]) -> list[Channel]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        check_unpacked(path, sum(item.file_size for item in archive.infolist()))
    channels, refusals = list[Channel](), dict[str, tuple[float, InputError]]()
    with path.open("rb") as file, tempfile.TemporaryDirectory() as folder:
        sheets, text = (
            openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets,
            Path(folder) / "sheet",
        )
        for k, sheet in enumerate(sheets):
            share = part_of(progress, k, len(sheets))
            size = math.inf  # of its text; the largest sheet's refusal is the one to report
            try:
                _write_as_text(sheet, text, part_of(share, 0, 2), notes)
                if size := text.stat().st_size:
                    found = read_text(text, replace(options, encoding="utf-8"), part_of(share, 1, 2), notes)
                    channels += [replace(channel, origin=sheet.title) for channel in found]
            except InputError as error:
                refusals[sheet.title] = size, error
    if refusals and not channels:
        raise max(refusals.values(), key=lambda refusal: refusal[0])[1]
    notes[:] = [
        note.replace(EMPTY_COLUMN, f"{EMPTY_COLUMN} (formulas have no values until a spreadsheet saves them)")
        for note in notes
    ]
    notes += [f"sheet {title!r} was left out: {error}" for title, (_, error) in refusals.items()]
    return channels
