"""Everything that a user has made, as one immutable value."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.errors import InputError, expect
from kmpc_core.modelling.compatibility import model_mismatches
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.session.run import Run
from kmpc_core.settings.config import MAX_SAMPLES, Config, InputKind, expect_config
from kmpc_core.signals.entries import MAX_NAME_LENGTH, Entry
from kmpc_core.signals.recording import Recording

GROUPS: dict[type[Entry], str] = {
    Recording: "recordings",
    KoopmanModel: "models",
    Design: "controllers",
    Run: "runs",
}
AnyEntry = TypeVar("AnyEntry", bound=Entry)
_NUMBERED = re.compile(r"(.+) ([1-9][0-9]{0,5})")


def _free_name(name: str, taken: set[str]) -> str:
    stem, number, found = name, 1, _NUMBERED.fullmatch(name)
    # A long number with no namesake is a value, not a count: "Bus 48" must not become "Bus 49".
    if found and (found[1] in taken or len(found[2]) == 1):
        stem, number = found[1], int(found[2])
    while name in taken:
        number += 1
        name = f"{stem} {number}"
    return name


@dataclass(frozen=True, eq=False)
class Session:
    """The settings and the entries. In each group the last entry is the newest."""

    config: Config = field(default_factory=Config)
    recordings: tuple[Recording, ...] = ()
    models: tuple[KoopmanModel, ...] = ()
    controllers: tuple[Design, ...] = ()
    runs: tuple[Run, ...] = ()
    user_variables: Mapping[str, Any] = field(default_factory=dict)  # added to the file in MATLAB; kept as is

    def __post_init__(self) -> None:
        expect_config(self.config)

    def group(self, kind: type[AnyEntry]) -> tuple[AnyEntry, ...]:
        entries: tuple[AnyEntry, ...] = getattr(self, GROUPS[kind])
        return entries

    def _with_group(self, kind: type[Entry], entries: list[Any]) -> Self:
        changes: dict[str, Any] = {GROUPS[kind]: tuple(entries)}
        return dataclasses.replace(self, **changes)

    def with_config(self, config: Config) -> Self:
        return dataclasses.replace(self, config=config)

    def added(self, *entries: Entry) -> Self:
        """With the entries appended. A name that is taken gets a number, or the next one."""
        session = self
        for entry in entries:
            expect(entry, Entry, "added takes recordings, models and runs one by one: put a * before a list")
            group = session.group(type(entry))
            name = _free_name(entry.name, {other.name for other in group})
            entry = entry if name == entry.name else dataclasses.replace(entry, name=name)
            session = session._with_group(type(entry), [*group, entry])
        return session

    def absorbing(self, other: "Session") -> Self:
        """With all the other's entries appended."""
        return self.added(*other.entries)

    @property
    def entries(self) -> list[Entry]:
        return [entry for kind in GROUPS for entry in self.group(kind)]

    def removed(self, entry: Entry) -> Self:
        return self._with_group(
            type(entry), [other for other in self.group(type(entry)) if other is not entry]
        )

    def renamed(self, entry: Entry, name: str) -> Self:
        group = self.group(type(entry))
        if not name.strip() or len(name) > MAX_NAME_LENGTH:
            raise InputError(f"a name must have 1 to {MAX_NAME_LENGTH} characters")
        if any(other.name == name and other is not entry for other in group):
            raise InputError(f"the name {name!r} is taken")
        new = dataclasses.replace(entry, name=name)
        return self._with_group(type(entry), [new if other is entry else other for other in group])

    def newest_model(self, inputs: InputKind) -> KoopmanModel | None:
        """The newest one that a controller can use, and of those the newest that suits the settings."""
        usable = self.usable_models(inputs)[::-1]
        return next(
            (m for m in usable if not model_mismatches(m, self.config)), usable[0] if usable else None
        )

    def usable_models(self, inputs: InputKind | None) -> list[KoopmanModel]:
        return [
            m
            for m in self.models
            if m.inputs == inputs and m.dictionary.dictionary == "dynamic" and m.can_measure
        ]

    def check_room(self, samples: float) -> None:
        if self.free_samples < samples:
            raise InputError("the session is too full for this: delete a recording or a run first")

    @property
    def free_samples(self) -> int:
        """How many more samples of recordings and runs the session can hold."""
        return MAX_SAMPLES - sum(len(entry.t) for entry in (*self.recordings, *self.runs))
