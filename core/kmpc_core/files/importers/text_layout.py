"""Where the numbers of a text file are."""

import re
from collections import Counter
from dataclasses import dataclass, field

from kmpc_core.errors import InputError
from kmpc_core.files.importers.text_cells import COMMENT_MARKS, DIALECTS, Dialect, is_clock

_SAMPLED_LINES = 60
_SPREADSHEET_ERROR = re.compile(r"\s*#(N/A|[A-Z/0]+[!?])")
_SPOILT_NUMBER = re.compile(r"^#|(^|[\s(<>~])[-+]?\.?\d")

Row = list[str]


@dataclass
class Layout:
    dialect: Dialect
    first_line: int  # of the data, counted from 0
    positions: list[int]  # of the numeric columns among the cells of a line
    width: int  # cells in a line of data, not counting empty ones at its end
    first_rows: list[Row]
    key_positions: list[int]  # of the columns of text, such as the keys of metadata beside the data
    left_out: dict[int, str]  # those that go on as long as the data, each with a sample of its text
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    block_starts: set[int] = field(default_factory=set)  # positions that follow columns of metadata
    clocks: set[int] = field(default_factory=set)  # positions that hold times of day
    facts: dict[str, float] = field(default_factory=dict)  # named numbers, such as the sample interval


def is_ignorable(line: str) -> bool:
    is_comment = line.lstrip().startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(line)
    return is_comment or not line.strip(' \t\r\n,;|"\x1a\0')


def cell_at(row: Row, position: int) -> str:
    return row[position] if position < len(row) else ""


def _best_dialect(lines: list[str]) -> Dialect:
    """The one that turns most of the typical line into numbers; then one with lines alike; then most numbers."""

    def score(dialect: Dialect) -> tuple[float, bool, int]:
        shapes = []
        for line in lines:
            cells = [cell for cell in dialect.split(line) if cell]
            numbers = sum(dialect.number(cell) is not None for cell in cells)
            shapes += [(numbers / len(cells), numbers)] if numbers else []
        if len(shapes) < len(lines) / 10:
            return 0, False, 0
        (_, typical), count = Counter(shapes).most_common(1)[0]
        return sum(share for share, _ in shapes), count >= 0.9 * len(shapes), typical

    # Between tabs, a space that parts no two numbers belongs to its cell, as in "1.2 A".
    tabbed = sum("\t" in line.strip() and not re.search(r"[\d.] +[-+.]*\d", line) for line in lines)
    best = max((d for d in DIALECTS if d.delimiter or tabbed <= len(lines) / 2), key=score)
    if not score(best)[2]:
        raise InputError("no block of numbers was found in it")
    return best


def _typical_positions(rows: list[Row], dialect: Dialect) -> list[int]:
    shapes = [tuple(k for k, cell in enumerate(row) if dialect.number(cell) is not None) for row in rows]
    counts = Counter(shape for shape in shapes if shape)
    # The last lines speak for a short file, in which a long preamble could outvote the data.
    candidates = [shape for shape in shapes[-12:] if shape] or list(counts)
    return list(Counter(candidates[::-1]).most_common(1)[0][0])


def _first_data_line(lines: list[str], dialect: Dialect, positions: list[int], labelled: bool) -> int:
    def kind(line: str) -> str:
        row = dialect.split(line)
        numbers = [dialect.number(cell_at(row, position)) is not None for position in positions]
        if positions[0] == 1 and not labelled and row and row[0] and dialect.number(row[0]) is None:
            return "text"  # a key with one number for each channel
        if all(numbers):
            return "data"
        return "flawed" if any(numbers) and len(row) > positions[-1] else "text"

    content = [k for k, line in enumerate(lines) if not is_ignorable(line)]
    kinds: list[str] = []
    for k in content:
        kinds.append(kind(lines[k]))
        if kinds[-3:] == ["data"] * 3:
            break
    if "data" not in kinds:
        raise InputError("no block of numbers was found in it")
    start = len(kinds) - 1 - kinds[::-1].index("data")
    # Take in flawed lines near the top too, so that they are reported and not mistaken for a preamble.
    while start > 0 and kinds[start - 1] != "text":
        row = dialect.split(lines[content[start - 1]])
        first = cell_at(row, positions[0])
        is_heading = dialect.value(first) is None and not _SPOILT_NUMBER.search(first)
        if is_heading and "data" not in kinds[max(start - 2, 0) : start]:
            break
        start -= 1
    return content[start]


def _refuse_hidden_thousands(cells: list[str], decimal: str) -> None:
    """Beside 988, a 4.741 is more likely 4741 than a fraction, if no cell has any other count of decimals."""
    digits = [cell.lstrip("+-") for cell in cells]
    grouped = [cell for cell in digits if re.fullmatch(rf"[1-9]\d{{0,2}}[{decimal}]\d{{3}}", cell)]
    whole = [cell for cell in digits if re.fullmatch(r"\d{1,3}", cell)]
    if len(set(grouped)) > 2 and len(set(whole)) > 2 and len(grouped) + len(whole) == len(cells):
        raise InputError(
            f"{grouped[0]!r} stands among whole numbers such as {max(whole, key=int)}, so {decimal!r} may "
            "separate thousands: export it without thousands separators"
        )


def find_layout(lines: list[str]) -> Layout:
    """The layout of a file that begins with `lines`, as yet without names and units."""
    tail = [line for line in lines if not is_ignorable(line)][-_SAMPLED_LINES:]
    if not tail:
        raise InputError("it holds no data")
    dialect = _best_dialect(tail)
    tail_rows = [dialect.split(line) for line in tail]
    typical = _typical_positions(tail_rows, dialect)
    labelled = all(row and row[0] for row in tail_rows[-3:])
    first = _first_data_line(lines, dialect, typical, labelled)
    rows = [dialect.split(line) for line in lines[first : first + _SAMPLED_LINES] if not is_ignorable(line)]
    rows = [row for row in rows if any(dialect.number(cell_at(row, k)) is not None for k in typical)]
    width = max(max(k for k, cell in enumerate(row) if cell) for row in rows[: max(len(rows) // 2, 1)]) + 1
    width = max(width, typical[-1] + 1)
    labels = {
        k
        for k in range(width)
        if k not in typical and any(dialect.value(cell_at(row, k)) is None for row in rows)
    }
    numeric = [k for k in range(width) if any(dialect.number(cell_at(row, k)) is not None for row in rows)]
    # A column that ends early is data, unless it holds the values of the keys to its left.
    positions = [k for k in numeric if k in typical or (k not in labels and k - 1 not in labels)]
    keys = sorted(k for k in labels if k - 1 not in labels)
    text = {
        k: next(cell_at(row, k) for row in rows if dialect.value(cell_at(row, k)) is None)
        for k in sorted(labels)
        if all(cell_at(row, k) for row in tail_rows[-3:])
    }
    layout = Layout(dialect, first, sorted({*positions, *typical}), width, rows, keys, text)
    layout.clocks = {k for k in layout.positions if is_clock(cell_at(rows[0], k))}
    for k in layout.positions:
        cells = [cell_at(row, k) for row in rows + tail_rows]
        _refuse_hidden_thousands([c for c in cells if dialect.number(c) is not None], dialect.decimal)
    return layout
