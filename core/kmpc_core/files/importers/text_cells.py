"""The encoding of a text file, and how its lines split into numbers."""

import codecs
import csv
import math
import re
import unicodedata
from dataclasses import dataclass
from datetime import date

from kmpc_core.errors import InputError

COMMENT_MARKS = ("#", "%", "//", "!", "*", "'")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[-+]?((\d++\.?\d*+|\.\d++)(e[-+]?\d+)?|inf(inity)?|nan)", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,' ])\d{3}(\1\d{3})*[.,]\d+")
_GROUPED_WHOLE = re.compile(r"[-+]?[1-9]\d{0,2}([.,'’ ])\d{3}(\1\d{3})*")
_CLOCK = re.compile(
    r"(?:(\d{4}[-/]\d\d[-/]\d\d|\d\d\.\d\d\.\d{4})[T ])?(\d{1,9}):(\d\d):(\d\d(?:[.,]\d+)?)(?:Z|[-+]\d\d:?\d\d)?"
)
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "--", "---"}


def detect_encoding(head: bytes) -> str:
    """Legacy code pages cannot be told apart for sure, but they differ only in names, never in numbers."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > 0.4 * len(head) and not head[1 - offset :: 2].count(0) > 0.1 * len(
            head
        ):
            return encoding
    if head.rstrip(b"\0").count(0) > len(head) / 500:
        raise InputError("it is a binary file of an unknown format: export it as CSV or MAT")
    for encoding, evidence in (("utf-8", ""), ("cp932", "[ぁ-ヶ一-龥]{2}|μ"), ("cp1251", "[А-я]{4}")):
        try:
            if re.search(evidence, codecs.getincrementaldecoder(encoding)().decode(head)):
                return encoding
        except UnicodeDecodeError:
            continue
    return "cp1252"


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None  # None is any run of spaces
    decimal: str
    grouped: bool  # whole numbers have thousands separators

    def split(self, line: str) -> list[str]:
        line = line.rstrip("\x1a\0\r\n")
        if '"' not in line:
            return [cell.strip() for cell in line.split(self.delimiter)]
        line = line if self.delimiter else line.replace("\t", " ").strip()
        try:
            cells = next(csv.reader([line], delimiter=self.delimiter or " ", skipinitialspace=True))
        except csv.Error:
            cells = [line]
        return [cell.strip() for cell in cells]

    def number(self, cell: str) -> float | None:
        """None if the cell is no number. A clock time counts in seconds."""
        if not cell.isascii():
            cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("∞", "inf").strip()
        other = "," if self.decimal == "." else "."
        if other not in cell and _NUMBER.fullmatch(plain := cell.replace(",", ".")):
            return float(plain)
        if (found := _GROUPED.fullmatch(cell)) and found[1] != self.decimal and cell.count(self.decimal) == 1:
            return float(cell.replace(found[1], "").replace(",", "."))
        if self.grouped and (found := _GROUPED_WHOLE.fullmatch(cell)) and found[1] != self.decimal:
            return float(cell.replace(found[1], ""))
        if found := _CLOCK.fullmatch(cell):
            day = found[1] or "1970-01-01"
            parts = day.split(".")[::-1] if "." in day else re.split("[-/]", day)
            try:
                days = (date(*map(int, parts)) - date(1970, 1, 1)).days
            except ValueError:
                return None
            return (days * 24 + int(found[2])) * 3600 + int(found[3]) * 60 + float(found[4].replace(",", "."))
        return None

    def value(self, cell: str) -> float | None:
        """As `number`, with NaN for a cell that marks a missing value."""
        return math.nan if is_missing(cell) else self.number(cell)


DIALECTS = [
    Dialect(delimiter, decimal, grouped)
    for grouped in (False, True)
    for decimal in ".,"
    for delimiter in (",", ";", "\t", "|", None)
]
"""Of those that suit a file equally well, the first is taken."""
