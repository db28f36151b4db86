"""NumPy and HDF5 files. They become nested variables, which are searched as those of a MAT-file are."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from kmpc_core.arrays import Array, Progress, part_of
from kmpc_core.errors import InputError
from kmpc_core.files.importers.capture import Channel, ReadOptions, check_count
from kmpc_core.files.importers.matlab import channels_among
from kmpc_core.files.importers.time_axis import stated_intervals
from kmpc_core.files.mat_file import plain

_PIECE_VALUES = 1 << 21
# Attributes that scale integers: those of the CF convention and of Keysight, and the plain words.
_SCALINGS = {"scale_factor": "add_offset", "YInc": "YOrg", "scale": "offset", "gain": "offset"}


def _variable(value: Any) -> Any:
    values = np.asarray(value)
    if values.dtype.names:
        return {name: _variable(values[name]) for name in values.dtype.names}
    if values.dtype == object and all(isinstance(item, str | bytes) for item in values.flat):
        values = np.array([item.encode() if isinstance(item, str) else item for item in values.flat])
    if values.dtype.kind == "S":
        values = np.char.decode(values, "utf-8", "replace")
    return None if values.dtype == object else plain(np.atleast_1d(values))


def _npy_count(stream: IO[bytes]) -> int:
    """Of its numbers, from its header."""
    first_version = np.lib.format.read_magic(stream) == (1, 0)
    read_header = (
        np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
    )
    shape, _, kind = read_header(stream)
    return 0 if kind.hasobject else math.prod(shape) * max(len(kind.names or "1"), kind.itemsize // 8)


def read_npy(path: Path, options: ReadOptions, progress: Progress, notes: list[str]) -> list[Channel]:
    with path.open("rb") as file:
        if not (count := _npy_count(file)):
            raise InputError("it holds Python objects or nothing: save arrays of numbers")
    check_count(count)
    progress(0.0)
    return channels_among({path.stem: _variable(np.load(path))}, options, notes)


def read_npz(path: Path, options: ReadOptions, progress: Progress, notes: list[str]) -> list[Channel]:
    variables = {}
    with zipfile.ZipFile(path) as archive:
        counts = {name: _npy_count(archive.open(name)) for name in archive.namelist()}
        check_count(sum(counts.values()))
        for k, (member, count) in enumerate(counts.items()):
            progress(k / len(counts))
            name = member.removesuffix(".npy")
            if count:
                variables[name] = _variable(np.lib.format.read_array(archive.open(member)))
            else:  # unpickling could run code
                notes.append(f"{name!r} was left out: it holds Python objects or nothing")
    return channels_among(variables, options, notes)


def _attributes(item: Any) -> dict[str, Any]:
    found = {name: _variable(value) for name, value in item.attrs.items()}
    return {name: x for name, x in found.items() if isinstance(x, str | list) or getattr(x, "size", 0) == 1}


def _values(dataset: Any, progress: Progress) -> Any:
    if not dataset.shape or dataset.size <= _PIECE_VALUES:
        progress(0.0)
        return _variable(dataset[()])
    values, axis = np.empty(dataset.shape, dataset.dtype), int(np.argmax(dataset.shape))
    step = max(_PIECE_VALUES * dataset.shape[axis] // dataset.size, 1)
    for first in range(0, dataset.shape[axis], step):
        progress(first / dataset.shape[axis])
        piece = (*[slice(None)] * axis, slice(first, first + step))
        values[piece] = dataset[piece]
    return _variable(values)


def _without_missing(dataset: Any, values: Any, notes: list[str]) -> Any:
    """NaN for what HDF5 or the CF convention marks as never written or invalid. Marks are in stored units."""
    if dataset.dtype.kind not in "fiu" or not dataset.shape:
        return values

    def marks(name: str) -> Array:
        stated = np.ravel(dataset.attrs.get(name, []))
        stated = stated if stated.dtype.kind in "fiu" else np.zeros(0)
        return np.asarray(stated.astype(dataset.dtype) if dataset.dtype.kind == "f" else stated, np.float64)

    unwritten = [dataset.fillvalue] if dataset.fillvalue else []  # the default of zero is a reading too
    missing = np.isin(values, [*marks("_FillValue"), *marks("missing_value"), *unwritten])
    for lowest in (*marks("valid_min"), *marks("valid_range")[:1]):
        missing |= values < lowest
    for highest in (*marks("valid_max"), *marks("valid_range")[1:]):
        missing |= values > highest
    if not missing.any():
        return values
    notes.append(f"{dataset.name.lstrip('/')!r} has {np.count_nonzero(missing)} value(s) marked as missing")
    return np.where(missing, np.nan, values)


def _place(group: dict[str, Any], name: str, values: Any, stated: dict[str, Any]) -> None:
    """Put a dataset into its group, with its scale, its unit, and its own interval or headings."""
    around = {key: x.item() for key, x in (group | stated).items() if getattr(x, "size", 0) == 1}
    around = {"scale_factor": 1.0} | around if "add_offset" in around else around
    scale = next((key for key in _SCALINGS if around.get(key)), None)
    if scale and stated["counts"]:
        values = values * around[scale] + around.get(_SCALINGS[scale], 0.0)
    unit = next((x for key, x in stated.items() if key.lower() in ("unit", "units")), "")
    timed = stated_intervals({key: around[key] for key in stated.keys() & around})
    if isinstance(values, np.ndarray) and (timed or any(isinstance(x, list) for x in stated.values())):
        group[name] = stated | {"name": name, "data": values}
    else:
        group |= {name: values} | ({f"{name}_unit": unit} if unit else {})


def read_hdf5(path: Path, options: ReadOptions, progress: Progress, notes: list[str]) -> list[Channel]:
    import h5py

    with h5py.File(path, "r") as file:
        items: dict[str, Any] = {}
        file.visititems(items.__setitem__)  # it follows no link into another file
        datasets = {
            name: item
            for name, item in items.items()
            if isinstance(item, h5py.Dataset) and item.size and not (item.external or item.is_virtual)
        }
        check_count(
            sum(d.size * max(len(d.dtype.names or "1"), d.dtype.itemsize // 8) for d in datasets.values())
        )
        groups = {"": _attributes(file)}
        for name, item in items.items():
            if isinstance(item, h5py.Group):
                parent, _, own = name.rpartition("/")
                groups[name] = groups[parent][own] = _attributes(item)
        for k, (name, dataset) in enumerate(datasets.items()):
            parent, _, own = name.rpartition("/")
            stated = _attributes(dataset) | {"counts": dataset.dtype.kind in "iu"}
            values = _values(dataset, part_of(progress, k, len(datasets)))
            _place(groups[parent], own, _without_missing(dataset, values, notes), stated)
    return channels_among(groups[""], options, notes)
