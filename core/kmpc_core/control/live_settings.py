"""Which settings can reach a run that is under way."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from kmpc_core.control.controllers.catalogue import TUNING_SECTIONS, WITH_REACTIVE_POWER
from kmpc_core.errors import InputError
from kmpc_core.settings.config import Config
from kmpc_core.settings.envelope import Envelope

Key = tuple[str, str]
"""A section of the configuration, and a setting in it."""

SET_POINT: Key = ("objective", "voltage")
REACTIVE_POWER: Key = ("objective", "reactive_power")
SET_POINTS = (SET_POINT, REACTIVE_POWER)
"""A scenario's events change these too, under the same names."""
LOCKED = "stop the collection or the run first: it keeps the settings that it started with"

_WEIGHTS = ("q1", "q2", "q3", "q4", "r1", "r2", "horizon", "observer_speed")
_TRIPS = ("trip_current", "trip_voltage")


@dataclass(frozen=True)
class LiveSettings:
    """The settings in force. The envelope was fixed at the start, and can only tighten."""

    config: Config
    envelope: Envelope
    controller: str | None  # None in a collection
    has_trips: bool

    @property
    def keys(self) -> set[Key]:
        """Those that may change."""
        keys = {("link", name) for name in _TRIPS if self.has_trips}
        if self.controller is not None:
            keys.add(SET_POINT)
        if self.controller in WITH_REACTIVE_POWER:
            keys.add(REACTIVE_POWER)
        if section := TUNING_SECTIONS.get(self.controller or ""):
            names = dict(getattr(self.config, section))
            keys |= {(section, name) for name in names if name in _WEIGHTS or "horizon" not in names}
        return keys

    def value(self, key: Key) -> Any:
        return value_of(self.config, key)

    def changed(self, values: Mapping[Key, Any]) -> Self:
        """Refuses what is locked, and what would leave the envelope."""
        envelope = self.envelope
        for key, value in values.items():
            if key not in self.keys:
                raise InputError(LOCKED)
            if key == SET_POINT:
                envelope.check_set_point(value)
            elif key == REACTIVE_POWER:
                envelope.check_reactive_power(value)
            elif key[0] == "link" and value != self.value(key):
                envelope = envelope.with_trip(key[1], value, self.value(SET_POINT))
        return replace(self, config=with_values(self.config, values), envelope=envelope)


@dataclass(frozen=True)
class Acknowledgement:
    """The loop's account of the live settings, after so many `requests` to change them."""

    requests: int
    values: dict[Key, Any]
    envelope: Envelope
    refusals: dict[Key, tuple[int, str]]  # the number of the request, and why it was refused


def value_of(config: Config, key: Key) -> Any:
    return getattr(getattr(config, key[0]), key[1])


def with_values(config: Config, values: Mapping[Key, Any]) -> Config:
    changes: dict[str, dict[str, Any]] = {}
    for (section, name), value in values.items():
        changes.setdefault(section, {})[name] = value
    return config.changed(**changes)


def independent_parts(values: Mapping[Key, Any]) -> list[dict[Key, Any]]:
    """What is accepted or refused by itself: each trip, each set-point, then the tuning as a whole."""
    single = [*(("link", name) for name in _TRIPS), *SET_POINTS]
    parts = [{key: values[key]} for key in single if key in values]
    return [*parts, *filter(None, [{key: value for key, value in values.items() if key not in single}])]


def stays_armed(armed: Config, now: Config) -> bool:
    """Whether `now` is the converter that was armed, with every set-point within its envelope."""
    envelope, set_points = armed.envelope, now.set_points
    return (
        (now.converter, now.device, now.link) == (armed.converter, armed.device, armed.link)
        and now.objective.current_limit == envelope.current_limit
        and envelope.lowest_voltage <= min(set_points) <= max(set_points) <= envelope.highest_voltage
        and max(map(abs, now.reactive_powers)) <= envelope.reactive_power
    )
