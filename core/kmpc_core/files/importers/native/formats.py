"""Telling a format by its signature, and naming those that are not read."""

import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from kmpc_core.arrays import Progress
from kmpc_core.errors import InputError
from kmpc_core.files.importers.capture import Channel, ReadOptions
from kmpc_core.files.importers.matlab import read_matlab
from kmpc_core.files.importers.native import (
    array_files,
    code_composer,
    comtrade_files,
    mdf,
    oscilloscopes,
    spice,
    tdms,
    workbook,
)
from kmpc_core.files.importers.text import read_text
from kmpc_core.files.mat_file import is_mat_file

_NAMED = "csv txt tsv dat mat isf wfm bin trc raw qraw tdms mf4 mdf cfg cff xlsx xlsm npz npy h5 hdf5"
SUFFIXES = _NAMED.split()
_HEAD_BYTES = 8192
_HDF5 = b"\x89HDF\r\n\x1a\n"
_AS_CSV = "export it as CSV from"
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": ("an old or password-protected Office file", "save it as .xlsx or CSV"),
    rb"%WDF": ("a Yokogawa WDF file", f"{_AS_CSV} the instrument or Xviewer"),
    rb"TDSh": ("the index of a TDMS file", "open the .tdms file beside it"),
    rb"PAR1": ("a Parquet table", "write it as CSV"),
    rb"CDF[\x01\x02\x05]": ("a classic NetCDF file", "write it as NetCDF-4 or CSV"),
    rb"RIFF....WAVE": ("a WAV file, which has no units", f"{_AS_CSV} the instrument"),
    rb"<SALEAE>": ("a Saleae binary export", f"{_AS_CSV} Logic"),
    rb"\x89PNG|\xff\xd8\xff|GIF8|BM....\0\0\0\0": ("a picture", "save the waveform, not the screen"),
    rb"%PDF-": ("a PDF document", "save the waveform itself"),
    rb"\x1f\x8b\x08|7z\xbc\xaf|Rar!\x1a|\xfd7zXZ": ("a compressed archive", "unpack it first"),
}
_UNREAD_SUFFIXES = {
    ".psdata": ("a PicoScope file", "save it as CSV or MAT from PicoScope"),
    ".smv": ("a PSIM binary result", "save it as text from Simview"),
    ".sxdat": ("a SIMetrix or SIMPLIS result", "export the curves as text"),
    ".trace": ("a PLECS trace", f"{_AS_CSV} the scope"),
    ".mldatx": ("a Simulation Data Inspector file", "export the run to a MAT-file"),
    ".dxd": ("a Dewesoft file", "export it as MAT or CSV from DewesoftX"),
    ".d7d": ("a Dewesoft file", "export it as MAT or CSV from DewesoftX"),
    ".tss": ("a Tektronix session", "save its waveforms as .wfm"),
    ".sal": ("a Saleae capture", f"{_AS_CSV} Logic"),
    ".sr": ("a sigrok session", f"{_AS_CSV} PulseView"),
    ".ods": ("an OpenDocument spreadsheet", "save it as .xlsx or CSV"),
    ".xlsb": ("a binary Excel workbook", "save it as .xlsx or CSV"),
}


class Format(NamedTuple):
    name: str
    read: Callable[[Path, ReadOptions, Progress, list[str]], list[Channel]]


TEXT = Format("text file", read_text)
_MAT = Format("MAT-file", read_matlab)


def _refusal(what: str, remedy: str) -> InputError:
    return InputError(f"it is {what}, which is not read: {remedy}")


def _zipped(path: Path) -> Format:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise InputError("it is damaged: it starts as a ZIP archive, but is cut short") from None
    if "xl/workbook.xml" in names:
        return Format("Excel workbook", workbook.read_workbook)
    if names and all(name.endswith(".npy") for name in names):
        return Format("NumPy archive", array_files.read_npz)
    raise _refusal(*_UNREAD_SUFFIXES.get(path.suffix.lower(), ("a ZIP archive", "unpack it first")))


def format_of(path: Path) -> Format:
    """What a file holds outranks what it is called."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(b"MATLAB") and is_mat_file(path):
        return _MAT
    if head.startswith(b"PK\x03\x04"):
        return _zipped(path)
    if head.startswith(b"\x93NUMPY"):
        return Format("NumPy file", array_files.read_npy)
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return Format("HDF5 file", array_files.read_hdf5)
    if head.startswith(b"TDSm"):
        return Format("TDMS file", tdms.read_tdms)
    if re.match(rb"(MDF     |UnFinMF )[2-4]\.\d", head):
        return Format("ASAM MDF measurement", mdf.read_mdf)
    if code_composer.is_memory_dump(head):
        return Format("Code Composer memory dump", code_composer.read_memory_dump)
    if spice.is_raw(head):
        return Format("SPICE raw file", spice.read_spice)
    if comtrade_files.is_comtrade(path, head):
        return Format("COMTRADE record", comtrade_files.read_comtrade)
    for signature, words in _UNREAD.items():
        if re.match(signature, head, re.DOTALL):
            raise _refusal(*words)
    if is_mat_file(path):
        return _MAT
    if oscilloscopes.is_waveform(path, head):
        return Format("oscilloscope's waveform", oscilloscopes.read_waveform)
    if path.suffix.lower() in _UNREAD_SUFFIXES and b"\0" in head:
        raise _refusal(*_UNREAD_SUFFIXES[path.suffix.lower()])
    return TEXT
