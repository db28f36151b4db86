"""The one writer of MAT-files, as `save -v7` writes them.

SciPy's stores text that Octave cuts short, and mat-io's has no wheel for Python 3.14.
"""

import struct
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np

from kmpc_core.files import mat_library

_INT8, _INT32, _UINT32, _MATRIX, _COMPRESSED, _UTF16 = 1, 5, 6, 14, 15, 17  # types of data
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17  # classes of arrays
_COMPLEX, _LOGICAL = 0x800, 0x200
_NUMBERS = {
    "f8": (6, 9),
    "f4": (7, 7),
    "i1": (8, 1),
    "u1": (9, 2),
    "i2": (10, 3),
    "u2": (11, 4),
}  # class, type
_NUMBERS |= {"i4": (12, 5), "u4": (13, 6), "i8": (14, 12), "u8": (15, 13), "b1": (9 | _LOGICAL, 2)}
_FIELD_BYTES = 64
_VERSION = b"\0\1IM"


def _element(kind: int, data: bytes) -> bytes:
    if 0 < len(data) <= 4:
        return struct.pack("<HH4s", kind, len(data), data)
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _name(text: str) -> bytes:
    return _element(_INT8, text.encode())


def _integers(values: Any) -> bytes:
    return _element(_INT32, np.asarray(values, "<i4").tobytes())


def _array(flags: int, shape: Sequence[int] | None, name: str, *parts: bytes, nonzeros: int = 0) -> bytes:
    """A 1-D array is a row. An opaque object has no shape."""
    dimensions = b"" if shape is None else _integers([1] * (2 - len(shape)) + list(shape))
    head = _element(_UINT32, struct.pack("<II", flags, nonzeros))
    return _element(_MATRIX, b"".join([head, dimensions, _name(name), *parts]))


def _text(rows: Any, name: str) -> bytes:
    """Each string lies along the second dimension. Octave reads UTF-16 whole."""
    units = [row.encode("utf-16-le", "surrogatepass") for row in rows.ravel().tolist()]
    if not (width := max(map(len, units), default=0) // 2):
        return _array(_CHAR, (0, 0), name, _element(_UTF16, b""))
    padded = b"".join(row + b" \0" * (width - len(row) // 2) for row in units)
    table = np.moveaxis(np.frombuffer(padded, "<u2").reshape(*rows.shape, width), -1, 1)
    return _array(_CHAR, table.shape, name, _element(_UTF16, table.tobytes("F")))


def _numbers(values: Any) -> tuple[int, list[bytes]]:
    """The class with its flags, and the real and any imaginary part."""
    parts = (values.real, values.imag) if values.dtype.kind == "c" else (values,)
    code = parts[0].dtype.str[1:]
    code = code if code in _NUMBERS else "f8"  # MATLAB has no half or long doubles
    flags, kind = _NUMBERS[code]
    data = [_element(kind, part.astype("<" + code, copy=False).tobytes("F")) for part in parts]
    return flags | _COMPLEX * (len(parts) - 1), data


def _sparse(matrix: Any, name: str) -> bytes:
    columns = matrix.tocsc().sorted_indices()
    flags, data = _numbers(columns.data)
    places = _integers(columns.indices), _integers(columns.indptr)
    return _array(flags & ~0xFF | _SPARSE, matrix.shape, name, *places, *data, nonzeros=max(columns.nnz, 1))


class _Encoder:
    """For one file, whose tables, strings and dates share one table of objects at its end."""

    def __init__(self) -> None:
        self._objects: Any = None

    def variable(self, value: Any, name: str = "") -> bytes:
        if isinstance(value, str):
            return _text(np.array([value], object), name)
        if type(value) is dict:
            return _array(_STRUCT, (1, 1), name, *self._fields(list(value), [value]))
        if hasattr(value, "tocsc"):
            return _sparse(value, name)
        if type(value) is not np.ndarray or (value.dtype.kind not in "fiubcUO" and not value.dtype.names):
            return self._special(value, name)
        if value.dtype.names:
            return _array(_STRUCT, value.shape, name, *self._fields(value.dtype.names, value.flatten("F")))
        if value.dtype == object:
            return _array(_CELL, value.shape, name, *map(self.variable, value.flatten("F")))
        if value.dtype.kind == "U":
            # Only release 1 of mat-io reads pages of text with their strings along the second dimension.
            return _text(mat_library.as_stored(value) if value.ndim > 1 else np.atleast_1d(value), name)
        flags, data = _numbers(value)
        return _array(flags, value.shape, name, *data)

    def _fields(self, fields: Sequence[str], items: Iterable[Any]) -> list[bytes]:
        if any(len(field.encode()) >= _FIELD_BYTES for field in fields):
            raise TypeError(f"a field's name has at most {_FIELD_BYTES - 1} characters")
        names = b"".join(field.encode().ljust(_FIELD_BYTES, b"\0") for field in fields)
        values = (self.variable(item[field]) for item in items for field in fields)
        return [_integers(_FIELD_BYTES), _element(_INT8, names), *values]

    def _special(self, value: Any, name: str) -> bytes:
        """What only release 1 of mat-io reads whole: MATLAB's objects, function handles and special empties."""
        value = mat_library.as_stored(value)
        match type(value).__name__:
            case "MatlabCanonicalEmpty":
                return _element(_MATRIX, b"")
            case "EmptyMatStruct":
                return _array(_STRUCT, value.shape, name, *self._fields([], []))
            case "MatlabFunction":
                return _array(
                    _FUNCTION, value.shape, name, self.variable(np.asarray(value)) if value.size else b""
                )
            case "MatlabObject":
                fields = self._fields(value.dtype.names, np.asarray(value).flatten("F"))
                return _array(_OBJECT, value.shape, name, _name(value.classname), *fields)
            case "MatlabOpaque" | "MatlabOpaqueArray" | "MatlabEnumerationArray":
                self._objects = self._objects or mat_library.object_table()
                reference = self.variable(mat_library.entered(value, self._objects))
                return _array(
                    _OPAQUE, None, name, _name(value.type_system), _name(value.classname), reference
                )
        if (values := np.asarray(value)).dtype.kind not in "fiubcUSO" and not values.dtype.names:
            raise TypeError(f"an array of {values.dtype} cannot be written")
        return self.variable(values.astype(str) if values.dtype.kind == "S" else values, name)

    def object_table(self) -> bytes:
        """A small MAT-file of its own, stored as a nameless row of bytes. Empty if no object was written."""
        if self._objects is None or (table := self._objects.set_subsystem()) is None:
            return b""
        return self.variable(np.frombuffer(_VERSION + bytes(4) + self.variable(table), np.uint8))


def _compressed(variable: bytes) -> bytes:
    packed = zlib.compress(variable)
    return struct.pack("<II", _COMPRESSED, len(packed)) + packed


def write(file: BinaryIO, variables: Mapping[str, Any]) -> None:
    encoder = _Encoder()
    file.write(b"MATLAB 5.0 MAT-file, written by K-MPC Studio".ljust(116) + bytes(8) + _VERSION)
    for name, value in variables.items():
        file.write(_compressed(encoder.variable(value, name)))
    if objects := encoder.object_table():
        place = file.tell()
        file.write(_compressed(objects))
        file.seek(mat_library.SUBSYSTEM_OFFSET.start)
        file.write(struct.pack("<Q", place))
