"""MAT-files as plain Python values: structs are dicts, cells and struct arrays are lists, text is str."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np

from kmpc_core.disk import MAX_FILE_BYTES, atomic_write, check_unpacked, checked_size
from kmpc_core.errors import InputError, brief
from kmpc_core.files import mat_library, mat_writer

CLASS_KEY = "__class__"  # in the dict that stands for a MATLAB object
_HEADER_BYTES = 128
_COMPRESSED, _FIRST_NUMERIC_CLASS, _LAST_NUMERIC_CLASS = 15, 6, 15
_DEEPEST = 24


@dataclass(frozen=True)
class Table:
    """A MATLAB table or timetable, with its numeric columns. Durations and dates are seconds."""

    columns: dict[str, Any]
    units: dict[str, str]
    row_times: Any | None


def is_mat_file(path: Path) -> bool:
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    return path.suffix.lower() == ".mat" or (header.startswith(b"MATLAB") and header[126:] in (b"IM", b"MI"))


def _unpacked_bytes(path: Path) -> int:
    """What the variables need in memory, from their headers alone."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if header.startswith(b"# Created by Octave"):
            raise InputError(f"{path.name} is in Octave's text format: save it with -v7")
        if header[126:] not in (b"IM", b"MI"):
            return 0  # level 4 has no compression
        order = "<" if header[126:] == b"IM" else ">"
        if mat_library.is_hdf5(path):
            return _hdf5_bytes(path)
        total = 0
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(order + "II", tag)
            following = file.tell() + size
            if following > path.stat().st_size:
                raise InputError(f"{path.name} is damaged: it is cut short")
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(file.read(min(size, 4096)), 40).ljust(40, b"\0")
                _, size, _, _, flags, _, _, _, rows, columns = struct.unpack(order + "10I", head)
                if _FIRST_NUMERIC_CLASS <= flags & 0xFF <= _LAST_NUMERIC_CLASS:
                    size = max(size, 8 * rows * columns)  # small integers become doubles
            total += size
            file.seek(following)
        return total


def _hdf5_bytes(path: Path) -> int:
    import h5py

    sizes: list[int] = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, item: sizes.append(8 * math.prod(getattr(item, "shape", None) or (0,))))
    return sum(sizes)


def read_raw(
    path: str | PathLike[str], names: Collection[str] | None = None, *, convert: bool = True
) -> dict[str, Any]:
    """The variables, or those in `names`, as mat-io gives them.

    Without `convert`, objects such as tables and dates stay as MATLAB stored them, and so can be written whole.
    """
    path = Path(path)
    checked_size(path, MAX_FILE_BYTES)
    try:
        check_unpacked(path, _unpacked_bytes(path))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = mat_library.load(path, names, convert=convert)
    except InputError:
        raise
    except Exception as error:  # a damaged file can trip the parser anywhere
        raise InputError(f"{path.name} is damaged, or is not a MAT-file ({brief(error)})") from None
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def mat_contents(path: Path) -> Literal["session", "model", "data"]:
    """From the headers alone. A model is a square A beside a B."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            shapes = mat_library.shapes(path)
    except Exception:  # damage: the importer names it
        return "data"
    if "format_version" in shapes:
        return "session"
    a = shapes.get("A", (0, 1))
    return "model" if "B" in shapes and a[0] == a[-1] > 1 else "data"


def can_write(value: Any) -> bool:
    """Whether a variable that `read_raw` left unconverted survives `write_mat`."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiubcU":
        return True
    with warnings.catch_warnings():
        warnings.simplefilter(
            "error", UserWarning
        )  # mat-io skips with a warning an object that it cannot enter
        try:
            mat_writer.write(io.BytesIO(), {"x": value})
        except Exception:
            return False
    return True


def plain(value: Any, depth: int = 0) -> Any:
    """None stands for what holds no numbers or text."""
    if depth > _DEEPEST:  # handle objects can refer to themselves
        return None
    if hasattr(value, "columns"):
        return _table(value)
    if isinstance(getattr(value, "properties", None), Mapping):
        return {CLASS_KEY: value.classname, **plain(value.properties, depth + 4)}
    if isinstance(value, Mapping):
        return {key: plain(item, depth + 1) for key, item in value.items()}
    if hasattr(value, "toarray") and math.prod(value.shape) < 1e6:
        value = value.toarray()
    if not isinstance(value, np.ndarray):
        return value if isinstance(value, str) else None
    if value.dtype.names:
        items = [
            {key: plain(item[key], depth + 1) for key in value.dtype.names} for item in value.flatten("F")
        ]
        return items[0] if len(items) == 1 else items
    if value.dtype == object:
        return [plain(item, depth + 1) for item in value.flatten("F")]
    if value.dtype.kind in "UT":
        rows = [mat_library.joined(str(row)) for row in value.flat]
        return rows if len(rows) > 1 else "".join(rows)
    return _numbers(value)


def holds_objects(value: Any) -> bool:
    """Whether a plain value has a MATLAB object anywhere in it."""
    if isinstance(value, dict):
        return CLASS_KEY in value or any(map(holds_objects, value.values()))
    return isinstance(value, list) and any(map(holds_objects, value))


def _numbers(values: Any) -> Any:
    if values.dtype.kind == "M" and values.size:
        values = values - values.flat[0]
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    return np.asarray(values, dtype=np.float64) if values.dtype.kind in "fiub" else None


def _table(frame: Any) -> Table:
    names = [str(name) for name in frame.columns]
    columns = {name: _numbers(frame.iloc[:, k].to_numpy()) for k, name in enumerate(names)}
    units = list(frame.attrs.get("VariableUnits") or frame.attrs.get("varUnits") or [])
    known = dict(zip(names, units, strict=True)) if len(units) == len(names) else {}
    known |= {name: "s" for k, name in enumerate(names) if frame.dtypes.iloc[k].kind in "mM"}
    times = _numbers(frame.index.to_numpy()) if frame.index.dtype.kind in "mM" else None
    return Table({name: values for name, values in columns.items() if values is not None}, known, times)


def to_matlab(value: Any) -> Any:
    """Numbers become doubles, 1-D arrays columns, sequences cell arrays. Keys whose value is None are left out."""
    if isinstance(value, Mapping):
        return {key: to_matlab(item) for key, item in value.items() if item is not None}
    if isinstance(value, str):
        return value.encode(errors="replace").decode()  # an undecodable file name is no valid text
    if isinstance(value, list | tuple):
        cell = np.empty((len(value), 1), dtype=object)
        for row, item in enumerate(value):
            cell[row, 0] = to_matlab(item)
        return cell
    array = np.asarray(value, dtype=np.float64)
    return array.reshape(-1, 1) if array.ndim < 2 else array


def write_mat(path: str | PathLike[str], variables: Mapping[str, Any]) -> None:
    with atomic_write(path) as draft, draft.open("wb") as file:
        mat_writer.write(file, variables)
