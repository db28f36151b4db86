"""Quantities written with an SI prefix, for messages and labels."""

import math

_PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_PREFIXED_UNITS = {"V", "A", "W", "H", "F", "s", "Hz", "Ω", "S"}


def number_and_prefix(value: float, unit: str, digits: int) -> tuple[str, str]:
    """From 0.1 to 9,999 there is no prefix."""
    value = float(f"{value:.{digits}g}")
    if unit not in _PREFIXED_UNITS or not 1e-12 <= abs(value) < 1e12 or 0.1 <= abs(value) < 1e4:
        return f"{value:z.{max(digits, 4)}g}", ""
    exponent = 3 * math.floor(math.log10(abs(value)) / 3)
    return f"{value / 10.0**exponent:.{max(digits, 3)}g}", _PREFIXES[exponent]


def with_unit(value: float, unit: str, digits: int = 4) -> str:
    """For reading: 4.56 mF."""
    number, prefix = number_and_prefix(value, unit, digits)
    return f"{number}{' ' * (unit != '°')}{prefix}{unit}".strip() if math.isfinite(value) else "n/a"
