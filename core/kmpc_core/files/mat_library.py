"""The calls into mat-io, which differ with the Python version.

Its release 1 is compiled, and has no wheels for Python 3.14. There its last pure release reads, through SciPy.
"""

import codecs
import contextlib
import functools
import importlib
import shutil
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

SUBSYSTEM_OFFSET = slice(116, 124)


def _release_1() -> Any:
    import matio

    return matio if hasattr(matio, "whosmat") else None


def _header(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(128)


def is_hdf5(path: Path) -> bool:
    return _header(path)[124:] in (b"\0\2IM", b"\2\0MI")


@contextlib.contextmanager
def _with_sound_header(path: Path) -> Iterator[Path]:
    """Some instruments pad the header's text into the place that says where the objects are."""
    header = _header(path)
    offset = int.from_bytes(header[SUBSYSTEM_OFFSET], "little" if header[126:] == b"IM" else "big")
    if header[126:] not in (b"IM", b"MI") or offset < 1 << 48 or is_hdf5(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copyfile(path, Path(folder) / "copy.mat")
        with copy.open("rb+") as file:
            file.seek(SUBSYSTEM_OFFSET.start)
            file.write(bytes(8))
        yield copy


@functools.cache
def _keep_utf16_units() -> None:
    """MATLAB counts an emoji as two characters, and SciPy fails when it decodes them to one. `joined` undoes this."""
    tables = importlib.import_module("scipy.io.matlab._mio5_params")
    orders = {"kmpc_utf16_le": "<", "kmpc_utf16_be": ">"}

    def find(name: str) -> codecs.CodecInfo | None:
        def decode(data: Any, errors: str = "strict") -> tuple[str, int]:
            return "".join(map(chr, np.frombuffer(data, orders[name] + "u2").tolist())), len(data)

        return codecs.CodecInfo(codecs.utf_16_encode, decode, name=name) if name in orders else None

    codecs.register(find)
    for name, order in orders.items():
        tables.MDTYPES[order]["codecs"][tables.miUTF16] = name


def joined(text: str) -> str:
    """With each pair of UTF-16 surrogates as the one character that it stands for."""
    return text if text.isascii() else text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def load(path: Path, names: Collection[str] | None, *, convert: bool) -> dict[str, Any]:
    import matio
    import scipy.io

    wanted = list(names) if names else None
    if not _release_1():
        _keep_utf16_units()
        if _header(path)[126:] not in (b"IM", b"MI"):
            return dict(scipy.io.loadmat(path, variable_names=wanted))  # level 4
    with _with_sound_header(path) as source:
        return dict(
            matio.load_from_mat(
                str(source), variable_names=wanted, raw_data=not convert, add_table_attrs=True
            )
        )


def shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """Of the variables, from their headers alone."""
    if matio := _release_1():
        return {name: shape for name, (shape, _) in matio.whosmat(str(path)).items()}
    return {
        name: getattr(value, "shape", (1, 1))
        for name, value in load(path, ["format_version", "A", "B"], convert=False).items()
    }


def as_stored(value: Any) -> Any:
    """A value that is no plain array, in the form in which MATLAB stores it."""
    if not _release_1():
        raise TypeError(f"a {type(value).__name__} cannot be written under this Python")
    from matio.utils.matutils import to_writeable

    return to_writeable(value)


def object_table() -> Any:
    """An empty table for the properties of a file's objects."""
    from matio.subsystem import MatSubsystem

    table = MatSubsystem(byte_order="<")
    table.init_save()
    return table


def entered(value: Any, table: Any) -> Any:
    """Enter an object in the table. The result stands for it among the variables."""
    if value.classname == "FileWrapper__":  # the table itself
        return value.properties
    is_enumeration = type(value).__name__ == "MatlabEnumerationArray"
    return table.set_enumeration_metadata(value) if is_enumeration else table.set_object_metadata(value)
