"""Finding the signals among the variables of a MAT-file."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from kmpc_core.arrays import Array, Progress
from kmpc_core.files.importers.capture import AmbiguousFile, Channel, ReadOptions
from kmpc_core.files.importers.roles import ROLES
from kmpc_core.files.importers.time_axis import (
    Column,
    as_channel,
    could_be_time,
    even_timing,
    in_seconds,
    mended,
    says_time,
    stated_intervals,
    table_channels,
    used,
)
from kmpc_core.files.importers.units import is_time_name, split_heading
from kmpc_core.files.mat_file import CLASS_KEY, Table, plain, read_raw
from kmpc_core.files.mat_struct import as_list

_LEAST_SAMPLES = 3
_MOST_COLUMNS = 256
_TIME_UNIT_FIELDS = ("timeunit", "timeunits", "time_unit", "time_units", "xunits", "horizontalunits")
_GENERIC_NAMES = ("data", "values", "y")


def read_matlab(path: Path, options: ReadOptions, progress: Progress, notes: list[str]) -> list[Channel]:
    return channels_among(plain(read_raw(path)), options, notes)


def channels_among(variables: dict[str, Any], options: ReadOptions, notes: list[str]) -> list[Channel]:
    search = _Search(options, notes)
    search.visit(variables, "", {}, {})
    if search.untimed and not search.channels:
        rising = [name for name, values in search.untimed.items() if could_be_time(values)]
        if rising and options.time_column is None:
            raise AmbiguousFile("it does not say which variable is time", "time_column", rising)
        raise AmbiguousFile("it has no time vector and states no sample interval", "sample_interval")
    if search.untimed:
        notes.append(f"left out for lack of a time axis: {', '.join(list(search.untimed)[:10])}")
    return search.channels


def _text(value: Any) -> str:
    return value.strip() if isinstance(value, str) else ""


def _field(struct: Any, *names: str) -> Any:
    """The first of the named fields that is not empty, whatever its case."""
    fields = {key.lower(): value for key, value in struct.items()} if isinstance(struct, dict) else {}
    return next((fields[name] for name in names if as_list(fields.get(name))), None)


def _stated_unit(struct: dict[str, Any], name: str) -> str:
    """That of the variable `x`, from one beside it such as `x_unit` or `units.x`."""
    name = name.lower()
    spellings = [f"{name}{joint}{word}" for joint in ("_", "") for word in ("unit", "units")]
    return _text(_field(struct, *spellings)) or _text(_field(_field(struct, "units", "unit"), name))


def _is_signal(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size > 0 and max(value.shape, default=0) >= _LEAST_SAMPLES


def _columns_along(values: Any, length: int) -> list[Array]:
    """The signals in an array that has time as its first or its last dimension."""
    if not isinstance(values, np.ndarray) or not values.size or values.size > length * _MOST_COLUMNS:
        return []
    if values.shape[0] == length:
        return list(values.reshape(length, -1, order="F").T)
    return list(values.reshape(-1, length, order="F")) if values.shape[-1] == length else []


def _headed_matrix(struct: dict[str, Any]) -> Table | None:
    """A lone matrix, beside a list with a name for each of its columns, of which one is time."""
    arrays = [value for value in struct.values() if _is_signal(value)]
    names = [_text(name) for name in as_list(_field(struct, "columns", "names", "labels", "channels"))]
    if (
        len(arrays) != 1
        or arrays[0].ndim != 2
        or not any(is_time_name(split_heading(name)[0]) for name in names)
    ):
        return None
    columns = _columns_along(arrays[0], max(arrays[0].shape))
    units = map(_text, as_list(_field(struct, "units", "unit")))
    if len(columns) != len(set(names)):
        return None
    return Table(dict(zip(names, columns, strict=False)), dict(zip(names, units, strict=False)), None)


class _Search:
    """Walks structs and cells. Each recognises a recorder's shape, or is a workspace of plain arrays."""

    def __init__(self, options: ReadOptions, notes: list[str]) -> None:
        self._options, self._notes = options, notes
        self.channels: list[Channel] = []
        self.untimed: dict[str, Array] = {}

    def visit(self, value: Any, path: str, axes: dict[str, Array], facts: dict[str, float]) -> None:
        """`axes` and `facts` are the time vectors and the scalars of the structs around `value`."""
        if isinstance(value, list):
            for index, item in enumerate(value, 1):
                if isinstance(item, dict | list | Table):
                    self.visit(item, path if len(value) == 1 else f"{path}({index})", axes, facts)
        elif isinstance(value, Table):
            self._table(value, path)
        elif not isinstance(value, dict):
            return
        elif value.get(CLASS_KEY) == "timeseries":
            self._timeseries(value, path)
        elif any(_field(signal, "values") is not None for signal in as_list(_field(value, "signals"))):
            self._structure_with_time(value, path)
        elif _field([*as_list(_field(value, "x")), None][0], "data") is not None and _field(value, "y"):
            self._recorder(value, path)
        elif table := _headed_matrix(value):
            self._table(table, path)
        else:
            self._workspace(value, path, axes, facts)

    def _axis(self, values: Array, name: str, unit: str = "") -> Array:
        """It stays NaN where a logger did not fill its buffer to the end."""
        values = values.ravel()
        t = mended(
            in_seconds(Column(name, unit, used(values)), self._options, self._notes), name, self._notes
        )
        return t if len(t) == len(values) else np.r_[t, values[len(t) :]]

    def _add(
        self, values: Any, t: Array | None, name: str, origin: str, unit: str = "", labels: Any = None
    ) -> None:
        if t is None or not (columns := _columns_along(values, len(t))):
            self.untimed |= {name: values.ravel()} if _is_signal(values) else {}
            return
        t, labels = used(t), [_text(label) for label in as_list(labels)]
        if len(labels) != len(columns) or not all(labels):
            labels = [name] if len(columns) == 1 else [f"{name}({k})" for k in range(1, len(columns) + 1)]
        for label, column in zip(labels, columns, strict=True):
            label, stated = split_heading(label) if not unit and " " in label else (label, unit)
            self.channels.append(as_channel(Column(label, stated, column), t, origin))

    def _even(self, count: int, facts: dict[str, float]) -> Array | None:
        timing = even_timing(facts, self._options)
        return None if timing is None else timing[0] + timing[1] * np.arange(count, dtype=np.float64)

    def _table(self, table: Table, path: str) -> None:
        columns = []
        for heading, values in table.columns.items():
            name, unit = split_heading(heading)
            columns.append(Column(name, table.units.get(heading) or unit, values))
        if not columns or len(columns[0].values) < 2:
            return
        if table.row_times is not None:
            t = mended(table.row_times, path, self._notes)
            self.channels += [as_channel(column, t, path) for column in columns]
            return
        chosen = self._options.time_column
        if self._options.sample_interval or any(
            c.name == chosen if chosen else says_time(c) for c in columns
        ):
            self.channels += table_channels(columns, {}, self._options, self._notes, path)
        else:
            self.untimed |= {column.name: column.values for column in columns}

    def _timeseries(self, series: dict[str, Any], path: str) -> None:
        info, data = series.get("TimeInfo"), _field(series, "data_", "data")
        data = _field(series.get("Storage_"), "data") if data is None else data  # as Simulink logs it
        t = _field(info, "time_") if _field(info, "time_") is not None else _field(series, "time_", "time")
        if t is None and all(_field(info, key) is not None for key in ("start_", "increment_", "length")):
            count = min(int(_field(info, "length").item()), np.size(data))
            t = _field(info, "start_").item() + _field(info, "increment_").item() * np.arange(count)
        if isinstance(t, np.ndarray) and t.size > 1:
            name, units = _text(series.get("Name")), _field(series.get("DataInfo"), "units")
            name = path if name in ("", "unnamed") else name
            t = self._axis(t, path, _text(_field(info, "units")))
            self._add(data, t, name, path, _text(units) or _text(_field(units, "name")))

    def _structure_with_time(self, struct: dict[str, Any], path: str) -> None:
        signals, time = as_list(_field(struct, "signals")), _field(struct, "time")
        axis = self._axis(time, f"{path}.time") if _is_signal(time) else None
        for index, signal in enumerate(signals, 1):
            values, label = _field(signal, "values"), _field(signal, "label")
            if _is_signal(values):
                t = self._even(max(values.shape), {}) if axis is None else axis
                name = _text(label) or (path if len(signals) == 1 else f"{path}.signals({index})")
                labels = label.split(",") if isinstance(label, str) else label
                self._add(values, t, name, path, labels=labels)

    def _recorder(self, struct: dict[str, Any], path: str) -> None:
        """X(k).Data are time axes and Y(k).Data channels, as dSPACE writes them."""
        rasters = [x for x in as_list(_field(struct, "x")) if isinstance(_field(x, "data"), np.ndarray)]
        axes = [self._axis(_field(x, "data"), f"{path}.X", _text(_field(x, "unit"))) for x in rasters]
        for number, y in enumerate(as_list(_field(struct, "y")), 1):
            data, index = _field(y, "data"), _field(y, "xindex")
            fitting = [t for t in axes if len(t) == np.size(data)] or axes
            if isinstance(index, np.ndarray) and index.size == 1 and 1 <= index.item() <= len(axes):
                fitting = [axes[int(index.item()) - 1]]
            if fitting:
                name = _text(_field(y, "name")) or f"{path}.Y({number})"
                self._add(data, fitting[0], name, _text(_field(y, "path")) or path, _text(_field(y, "unit")))

    def _workspace(
        self, struct: dict[str, Any], path: str, axes: dict[str, Array], facts: dict[str, float]
    ) -> None:
        arrays = {name: value for name, value in struct.items() if _is_signal(value)}
        scalars = {k: float(v.item()) for k, v in struct.items() if isinstance(v, np.ndarray) and v.size == 1}
        facts = scalars if stated_intervals(scalars) else facts
        own = self._time_vectors(arrays, struct)
        axes = own or axes
        stated_name = _text(_field(struct, "name", "label"))
        for name, values in arrays.items():
            if name in own:
                continue
            is_only = len(arrays) - len(own) == 1
            label = (stated_name or path) if is_only and path and name.lower() in _GENERIC_NAMES else name
            t = self._axis_for(name, values, axes)
            if t is None and self._add_timed_matrix(values, name, path):
                continue
            t = self._even(max(values.shape), facts) if t is None else t
            unit = _text(_field(struct, "unit", "units", "yunits", "verticalunits")) if is_only else ""
            unit = unit or _stated_unit(struct, name)
            self._add(values, t, label, path, unit)
        for name, value in struct.items():
            if value is None and name in ROLES:
                self._notes.append(f"{name!r} was left out: it holds no real numbers")
            self.visit(value, f"{path}.{name}" if path else name, axes, facts)

    def _time_vectors(self, arrays: dict[str, Array], struct: dict[str, Any]) -> dict[str, Array]:
        vectors = {
            name: values.ravel() for name, values in arrays.items() if values.size == max(values.shape)
        }

        def axes(names: list[str]) -> dict[str, Array]:
            general = _text(_field(struct, *_TIME_UNIT_FIELDS))
            units = {name: _stated_unit(struct, name) or split_heading(name)[1] or general for name in names}
            return {name: self._axis(vectors[name], name, units[name]) for name in names}

        if self._options.time_column in vectors:
            return axes([self._options.time_column])
        named = [
            n for n in vectors if is_time_name(split_heading(n)[0]) or re.fullmatch(r"t_\w+|\w+_t|t[iv]", n)
        ]
        rising = [name for name in named if could_be_time(vectors[name]) or name in ("t", "time", "Time")]
        # Beside `t`, a rising `T` is a temperature.
        rising = [name for name in rising if not re.fullmatch(r"T(_?\d*|_[a-z]{3,})", name)] or rising
        return axes(rising)

    def _axis_for(self, name: str, values: Array, axes: dict[str, Array]) -> Array | None:
        fitting = {key: t for key, t in axes.items() if len(t) in (values.shape[0], values.shape[-1])}
        for key, t in fitting.items():  # t_i goes with i, and t2 with v2
            tag = re.sub(r"(?i)^(time|t)_?|_(time|t)$", "", key)
            if tag and (name == tag or (tag.isdigit() and name.endswith(tag))):
                return t
        first = fitting.get("t", next(iter(fitting.values()), None))
        if (
            "t" not in fitting
            and first is not None
            and not all(np.array_equal(first, t, equal_nan=True) for t in fitting.values())
        ):
            raise AmbiguousFile(f"several time vectors fit {name!r}", "time_column", list(fitting))
        return first

    def _add_timed_matrix(self, values: Array, name: str, path: str) -> bool:
        """Take a matrix whose first column, or first row, is its time."""
        if values.ndim != 2 or not 2 <= min(values.shape) <= _MOST_COLUMNS:
            return False
        rows = values.T if values.shape[0] >= values.shape[1] else values
        columns = [Column(f"{name}({k})", "", row) for k, row in enumerate(rows, 1)]
        if not could_be_time(rows[0]):
            return False
        self.channels += table_channels(columns, {}, self._options, self._notes, path)
        return True
