"""How a setting is declared once, with its unit, range and help, and how a bad one is reported."""

import difflib
import types
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from kmpc_core.errors import InputError


def setting(default: Any, label: str, symbol: str, unit: str, meaning: str, **limits: Any) -> Any:
    """Declare a setting. `limits` are pydantic's `gt`, `ge`, `lt` and `le`."""
    return Field(
        default,
        title=label,
        description=meaning,
        json_schema_extra={"symbol": symbol, "unit": unit},
        **limits,
    )


@dataclass(frozen=True)
class SettingInfo:
    """What forms, files and docs need to know of one setting."""

    key: str
    label: str
    symbol: str
    unit: str
    meaning: str
    default: Any
    kind: Any  # float, int, bool, str or a Settings class
    choices: tuple[Any, ...]
    optional: bool  # None stands for "follows from other settings"
    many: bool  # a tuple of `kind`


class Settings(BaseModel):
    """An immutable, checked group of settings."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key, value in data.items():
                if key not in cls.model_fields:
                    nearest = difflib.get_close_matches(str(key)[:60], list(cls.model_fields), n=1, cutoff=0)
                    raise ValueError(f"unknown key {key!r:.60}; did you mean {nearest[0]!r}?")
                if isinstance(value, int) and value.bit_length() > 64:
                    raise ValueError(f"{key} is too large: a whole number has at most 19 digits")
                if isinstance(value, bool) and cls.info(key).kind is not bool:
                    raise ValueError(f"{key} cannot be true or false")
        return data

    @classmethod
    def parse(cls, data: Mapping[str, Any]) -> Self:
        """Build from plain values, or raise `InputError` naming the key at fault."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise InputError(explain(error)) from None

    def changed(self, /, **values: Any) -> Self:
        """A checked copy. A dictionary changes a section's keys: `changed(objective={"voltage": 50})`."""
        data = {key: getattr(self, key) for key in type(self).model_fields}
        for key, value in values.items():
            if isinstance(value, Mapping) and isinstance(data.get(key), Settings):
                value = {**dict(data[key]), **value}
            data[key] = value
        return self.parse(data)

    @classmethod
    def info(cls, key: str) -> SettingInfo:
        field = cls.model_fields[key]
        kind: Any = field.annotation
        optional = typing.get_origin(kind) in (types.UnionType, typing.Union)
        if optional:
            kind = next(part for part in typing.get_args(kind) if part is not type(None))
        many = typing.get_origin(kind) is tuple
        if many:
            kind = typing.get_args(kind)[0]
        choices = typing.get_args(kind) if typing.get_origin(kind) is Literal else ()
        extra = field.json_schema_extra if isinstance(field.json_schema_extra, dict) else {}
        return SettingInfo(
            key=key,
            label=field.title or key,
            symbol=str(extra.get("symbol", "")),
            unit=str(extra.get("unit", "")),
            meaning=field.description or "",
            default=field.get_default(call_default_factory=True),
            kind=type(choices[0]) if choices else kind,
            choices=choices,
            optional=optional,
            many=many,
        )


def _shown(value: Any) -> str:
    """A list or a table may be too deep to print, or hold a number that is too long to."""
    try:
        return f"{value!r:.60}"
    except (RecursionError, ValueError):
        return f"a {type(value).__name__}"


def explain(error: ValidationError) -> str:
    problem = error.errors()[0]
    where = ".".join(str(part + 1 if isinstance(part, int) else part) for part in problem["loc"])
    if problem["type"] == "value_error":
        reason = problem["msg"].removeprefix("Value error, ")
    elif problem["type"] == "missing":
        reason = "is required"
    else:
        reason = f"{problem['msg'].replace('Input should', 'must')} (got {_shown(problem['input'])})"
    return f"{where}: {reason}" if where else reason
