"""The waveform files of oscilloscopes, through RigolWFM."""

import contextlib
import io
import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from kmpc_core.arrays import Progress
from kmpc_core.errors import InputError
from kmpc_core.files.importers.capture import Channel, ReadOptions, check_count
from kmpc_core.files.importers.native import lecroy
from kmpc_core.files.importers.time_axis import Column, as_channel

_FLOAT_SAMPLES = rb"(AG|RG)\d\d"  # Keysight's and Rigol's .bin
_TEK_WFM = rb"(?:\x0f\x0f|\xf0\xf0):WFM#00(\d)"
_ISF_CURVE = rb":CURVE? ?#(\d)"
_SIGNATURE = re.compile(
    rb"|".join(
        [
            _FLOAT_SAMPLES + rb".{,7}\0",
            _TEK_WFM,
            rb"[\xa1\xa5]\xa5|\x01\xff{3}|.{,64}WAVEDESC\0",
            rb".*" + _ISF_CURVE,
        ]
    ),
    re.DOTALL,
)
_UNITS = {"v": "V", "a": "A", "w": "W"}
_HEADER_SUFFIXES = {
    ".wfm.bin": ".bin",
    ".wvf": ".hdr",
}  # by the suffix of the data file: Rohde & Schwarz, and Yokogawa
# RigolWFM assumes 20 counts a division and a fixed zero. Those differ with the range, and are not in the file.
_UNCALIBRATED = (
    "its voltages are approximate: a Rigol DS1000Z .wfm lacks the oscilloscope's calibration, so gains can be "
    "wrong by 20% and offsets by most of a division. Save the capture as CSV on the oscilloscope"
)


def _header_half(path: Path) -> Path | None:
    """Where the header belongs, if `path` is named as the data half of a pair."""
    for data, header in _HEADER_SUFFIXES.items():
        if path.name.lower().endswith(data) and len(path.name) > len(data):
            named = [path.with_name(path.name[: -len(data)] + suffix) for suffix in (header, header.upper())]
            return next((other for other in named if other.is_file()), named[0])
    return None


def is_waveform(path: Path, head: bytes) -> bool:
    """Some makers' files have no signature, so the library gets a look at those that are named as theirs are."""
    if _SIGNATURE.match(head) or _header_half(path):
        return True
    if path.suffix.lower() not in (".wfm", ".bin", ".hdr"):
        return False
    import RigolWFM.wfm

    try:
        return bool(RigolWFM.wfm.detect_model(str(path)))
    except RigolWFM.wfm.Parse_WFM_Error:
        return False


def _stated_units(head: bytes) -> tuple[str, str]:
    """Of time and of the samples. The library takes them for seconds and volts in these three formats."""
    if found := re.match(_TEK_WFM, head):
        places = {b"1": (498, 186), b"2": (500, 188)}.get(found[1], (508, 188))
    elif (start := lecroy.descriptor_start(head)) >= 0 and b"LECROY_2" in head[start : start + 32]:
        places = (start + 244, start + 196)
    else:
        fields = [re.search(axis + rb'UN(?:IT)? "([^"]*)"', head) for axis in (b"X", b"Y")]
        x, y = (field[1].decode("latin-1") if field else "" for field in fields)
        return x, y
    x, y = (head[place : place + 20].partition(b"\0")[0].decode("latin-1") for place in places)
    return x, y


@contextlib.contextmanager
def _readable(path: Path, head: bytes) -> Iterator[Path]:
    """The library strips an ISF's last samples if they look like a line's end, so it gets a spare one."""
    if not (curve := re.search(_ISF_CURVE, head)):
        yield path
        return
    if re.search(rb"BN_F(MT)? (RP|FP)", head):
        raise InputError("its samples are not signed integers: save it with DATa:ENCdg RIBinary, or as CSV")
    start = curve.end() + int(curve[1])
    size = int(head[curve.end() : start])
    samples = path.read_bytes()[start : start + size]
    if len(samples) < size:
        raise InputError("it is damaged: it is cut short")
    spare = bytes(2 * samples.endswith((b"\n", b"\r")))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "copy.isf"
        copy.write_bytes(head[: curve.start()] + b":CURVE #9%09d" % (size + len(spare)) + samples + spare)
        yield copy


def _with_isf_name(channel: Channel, head: bytes) -> Channel:
    """The library calls every ISF channel 1. The waveform's identifier starts with its source."""
    if not (source := re.search(rb'WFID? "\s*([^",]*[^",\s])', head)):
        return channel
    name = source[1].decode("latin-1")
    numbered = re.fullmatch(r"(?i)(?:ch|ref) ?(\d+)", name)
    return replace(channel, name=f"CH {numbered[1]}" if numbered else name, origin=name)


def _check_pair(path: Path, head: bytes) -> None:
    """The header half of a Rohde & Schwarz pair says nothing of the size of the other."""
    if head.startswith(b"<?xml"):
        if not (data := path.with_suffix(".Wfm.bin")).is_file():
            raise InputError(f"it is the header half of a pair, but {data.name} is not beside it")
        check_count(data.stat().st_size)


def read_waveform(path: Path, options: ReadOptions, progress: Progress, notes: list[str]) -> list[Channel]:
    import RigolWFM

    if (header := _header_half(path)) and not header.is_file():
        raise InputError(f"it is the data half of a pair, but {header.name} is not beside it")
    path = header or path
    with path.open("rb") as file:
        head = file.read(8192)
    _check_pair(path, head)
    check_count(path.stat().st_size / (4 if re.match(_FLOAT_SAMPLES, head) else 1))
    time_unit, unit = _stated_units(head)
    if time_unit.lower() not in ("", "s"):
        raise InputError(f"it holds a trace against {time_unit[:20]!r}, not against time")
    progress(0.1)
    with _readable(path, head) as source, contextlib.redirect_stderr(io.StringIO()):
        found = RigolWFM.Wfm.from_file(str(source))
    progress(0.9)
    if found.frame_count > 1:
        notes.append(f"only the first of its {found.frame_count} frames was read")
    channels = [
        as_channel(
            Column(c.name, unit or _UNITS.get(getattr(c.unit, "name", ""), ""), np.asarray(c.volts, float)),
            np.asarray(c.times, float),
        )
        for c in found.channels
        if c.volts is not None and len(c.volts) > 1
    ]
    if found.parser_name == "wfm1000z" and channels:
        notes.append(_UNCALIBRATED)
    elif found.parser_name == "lecroy_trc":
        channels = [lecroy.as_described(channel, path, head, notes) for channel in channels]
    elif found.parser_name == "tek_isf":
        channels = [_with_isf_name(channel, head) for channel in channels]
    elif re.match(rb"AG(01|10)", head) and (stored := int.from_bytes(head[8:12], "little")) > len(channels):
        notes.append(
            f"of its {stored} waveforms, any but the analog channels 1 to 4 was left out: save those as CSV or HDF5"
        )
    return channels + [
        Channel(name, "", found.logic_times, np.asarray(bits, float))
        for name, bits in found.logic_channels.items()
        if found.logic_times is not None
    ]
