"""The memory dumps that TI's Code Composer Studio saves as .dat: a header line, then one value on each line."""

import re
from pathlib import Path

import numpy as np

from kmpc_core.arrays import Array, Progress
from kmpc_core.disk import decode_text
from kmpc_core.errors import InputError
from kmpc_core.files.importers.capture import AmbiguousFile, Channel, ReadOptions, check_count

# The magic number, the format, the address, the page, the length and, for format 9, the target's own format.
_HEADER = re.compile(
    r"(?i)\s*1651[ \t]+([1-49])(?:[ \t]+(?:0x)?[0-9a-f]+){3,4}[ \t]*[\r\n]\s*\S+[ \t]*[\r\n]"
)
_HEX, _TARGETS_OWN = "1", "9"
_BYTES_A_LINE = 8  # typical, to refuse a file unread
_ORDINARY_FLOATS = (1e-20, 1e12)  # as integers, these words would all be above 500 million


def is_memory_dump(head: bytes) -> bool:
    return bool(_HEADER.match(decode_text(head)))


def _is_hex(form: str, words: list[str]) -> bool:
    """The meaning of the target's own format differs between targets, so there the digits decide."""
    if form != _TARGETS_OWN:
        return form == _HEX
    if words[0].lower().startswith("0x"):
        return True
    is_padded = len(set(map(len, words))) == 1 and all(map(str.isalnum, words))
    return is_padded and any(word[0] == "0" or not word.isdigit() for word in words) and len(words[0]) > 1


def _from_hex(words: list[str], notes: list[str]) -> Array:
    """The file does not say what type its words have, so the note says which they were read as."""
    numbers = [int(word, 16) for word in words]
    digits = max(len(word.lower().removeprefix("0x")) for word in words)
    digits -= digits % 2 and max(numbers) < 16 ** (digits - 1)  # a zero may stand before a leading letter
    size = next((size for size in (1, 2, 4, 8) if digits <= 2 * size), None)
    if size is None or min(numbers) < 0:
        raise InputError("it is damaged: its hexadecimal words must be unsigned, and of 64 bits at most")
    unsigned, kinds = np.array(numbers, f"u{size}"), {"signed integers": "i", "unsigned integers": "u"}
    if size >= 4:
        magnitudes = np.abs(unsigned.view(f"f{size}"))
        ordinary = (_ORDINARY_FLOATS[0] < magnitudes) & (magnitudes < _ORDINARY_FLOATS[1])
        if ordinary.any() and np.all(ordinary | (magnitudes == 0)):
            kinds = {"floating-point numbers": "f"}
    readings = {name: unsigned.view(f"{code}{size}").astype(np.float64) for name, code in kinds.items()}
    # Read with the wrong sign, a signal jumps by the whole range at each crossing.
    kind = min(readings, key=lambda name: np.abs(np.diff(readings[name])).sum())
    notes.append(
        f"its hexadecimal words were read as {8 * size}-bit {kind}; "
        "if the buffer has another type, save it in that type's own format"
    )
    return readings[kind]


def read_memory_dump(path: Path, options: ReadOptions, progress: Progress, notes: list[str]) -> list[Channel]:
    check_count(path.stat().st_size / _BYTES_A_LINE)
    if options.sample_interval is None:
        raise AmbiguousFile("a Code Composer memory dump states no sample interval", "sample_interval")
    progress(0.0)
    header, *lines = decode_text(path.read_bytes()).strip().rstrip("\x1a").splitlines()
    words = " ".join(lines).split()
    check_count(len(words))
    if len(words) < 2:
        raise InputError("too short: it holds fewer than two samples")
    values = _from_hex(words, notes) if _is_hex(header.split()[1], words) else np.array(words, np.float64)
    return [
        Channel("column 1", "", options.sample_interval * np.arange(len(values), dtype=np.float64), values)
    ]
