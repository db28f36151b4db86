"""Which channel is which signal of the converter, and through what probe."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.errors import InputError
from kmpc_core.files.importers.capture import Capture, Channel
from kmpc_core.signals.alignment import Signal

ROLES = {
    "i": "AC current",
    "v": "DC voltage",
    "vac": "Supply voltage",
    "mu": "Duty",
    "u1": "Input u1",
    "u2": "Input u2",
}
_ALIASES = {
    "i": "iac il iin is ig igrid iline current accurrent strom",
    "v": "vdc udc vbus vout vo vc dcvoltage busvoltage",
    "vac": "uac vin vs vg vgrid vline vsupply supply supplyvoltage gridvoltage acvoltage",
    "mu": "μ µ duty dutyratio modulation m",
}
_UNITS = {"i": ("A", "V"), "v": ("V",), "vac": ("V",), "mu": ("V",)}  # a probe's output may be in volts
_MOST_ROUNDED_STEPS = 16
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


class Probe(NamedTuple):
    """The signal is `factor` times the channel, plus `offset`. A negative factor turns the probe round."""

    channel: str
    factor: float = 1.0
    offset: float = 0.0


def parse_map(specifications: Iterable[str]) -> dict[str, Probe]:
    """From texts such as `i=CH2*10`, `i=-CH2` and `mu=D*2-1`."""
    probes = {}
    for text in [specifications] if isinstance(specifications, str) else specifications:
        role, equals, rest = (part.strip() for part in text.partition("="))
        if role not in ROLES or not equals or not rest:
            raise InputError(
                f"cannot use the mapping {text!r}: write ROLE=CHANNEL*FACTOR, with a role of {', '.join(ROLES)}"
            )
        if role in probes:
            raise InputError(f"{role} is mapped twice")
        found = re.fullmatch(rf"(-?)(.+?)(?:\s*\*\s*([-+]?{_NUMBER})([-+]{_NUMBER})?)?", rest, re.DOTALL)
        assert found is not None  # the middle group takes anything
        probes[role] = Probe(found[2], float(found[3] or 1) * (-1 if found[1] else 1), float(found[4] or 0))
    return probes


def find_channel(capture: Capture, name: str) -> Channel:
    """By its name; else ignoring case, by its file, or with "CH2" for a channel called "2" or "C2"."""

    def number(text: str) -> str:
        return re.sub(r"^(channel|ch|c)\s*(?=\d)", "", text.lower())

    for matches in (
        [c for c in capture.channels if c.name == name],
        [c for c in capture.channels if name.lower() in (c.name.lower(), f"{c.origin}.{c.name}".lower())],
        [c for c in capture.channels if number(c.name) == number(name) or c.origin == name],
    ):
        if len(matches) == 1:
            return matches[0]
    raise InputError(f"no channel is called {name!r}; {capture.contents}")


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def is_role_name(name: str) -> bool:
    return _key(name) in (*ROLES, *" ".join(_ALIASES.values()).split())


def _can_be(role: str, unit: str) -> bool:
    return not unit or unit in _UNITS.get(role, (unit,))


def _is_duty_called_d(channel: Channel) -> bool:
    """D is the usual symbol of a duty, but also the fourth channel of some oscilloscopes."""
    if _key(channel.name) != "d" or channel.unit:
        return False
    return channel.extremes[0] > -0.05 and 0.3 < channel.extremes[1] < 1.05


def roles_by_name(capture: Capture) -> dict[str, Probe]:
    """The roles that the channels' names identify unambiguously."""
    probes = {}
    for role in ROLES:
        keys = {c.name: _key(c.name) for c in capture.channels if _can_be(role, c.unit)}
        exact = [name for name in keys if name == role] or [name for name, key in keys.items() if key == role]
        found = exact or [name for name, key in keys.items() if key in _ALIASES.get(role, "").split()]
        if role == "mu" and not found:
            found = [c.name for c in capture.channels if _is_duty_called_d(c)]
        if len(found) == 1:
            probes[role] = Probe(found[0])
    return probes


def guess_roles(capture: Capture) -> dict[str, Probe]:
    """By name, then by unit and shape. The result is for a person to confirm."""
    probes = roles_by_name(capture)
    shapes = {}
    for channel in capture.channels:
        values = channel.values[:: max(len(channel.values) // 20011, 1)]
        values = values[np.isfinite(values)]
        if len(values) > 1 and np.std(values) > 0 and Probe(channel.name) not in probes.values():
            shapes[channel.name] = (
                channel.unit,
                0.0 if _looks_rectified(values) else float(np.mean(values)),
                float(np.std(values)),
                _purity(values),
            )

    def take(role: str, names: list[str]) -> None:
        names = [name for name in names if _can_be(role, shapes[name][0])]
        if names and role not in probes:
            probes[role] = Probe(names[0])
            del shapes[names[0]]

    take(
        "i", [name for name, (unit, mean, spread, _) in shapes.items() if unit == "A" and abs(mean) < spread]
    )
    take("v", [name for name, (_, mean, spread, _) in shapes.items() if mean > 2 * spread])
    alternating = [name for name, (_, mean, spread, _) in shapes.items() if abs(mean) < spread]
    alternating.sort(key=lambda name: -shapes[name][3])
    take("vac", alternating)
    alternating = [name for name in alternating if name in shapes]
    if len(alternating) > ("i" not in probes):
        take("mu", [name for name in alternating if shapes[name][2] < 0.75])
    take("i", [name for name in alternating if name in shapes])
    return probes


def _looks_rectified(values: Array) -> bool:
    """Whether it swings between zero and its crest at one frequency, which a DC bus does not."""
    low, high = np.quantile(values, [0.02, 0.98])
    cycles = np.count_nonzero(np.diff(values > high / 2)) / 2
    return bool(abs(low) < 0.2 * high and cycles > 2 and _purity(values) > 0.8)


def _purity(values: Array) -> float:
    """The share of the variance in the strongest spectral line."""
    power = np.abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values)))) ** 2
    peak = int(np.argmax(power))
    return float(power[max(peak - 3, 0) : peak + 4].sum() / max(power.sum(), 1e-300))


def probed_signals(capture: Capture, probes: Mapping[str, Probe]) -> dict[str, Signal]:
    signals, axes = {}, dict[int, Array]()
    for role, probe in probes.items():
        if not (math.isfinite(probe.factor + probe.offset) and probe.factor):
            raise InputError(f"the factor of {role} must be a number other than zero")
        channel = find_channel(capture, probe.channel)
        if id(channel.t) not in axes:
            axes[id(channel.t)] = _spread_out(channel.t)
        unchanged = (probe.factor, probe.offset) == (1, 0)
        t, values = axes[id(channel.t)], channel.values
        signals[role] = (t, values if unchanged else values * probe.factor + probe.offset)
    return signals


def _spread_out(t: Array) -> Array:
    """Stamps that repeat because they were written with too few digits, spaced evenly again."""
    steps = np.diff(t)
    if np.count_nonzero(steps) > 0.95 * len(steps) or not steps.any():
        return t
    if len(np.unique(np.round(steps / steps[steps > 0].min(), 1))) > _MOST_ROUNDED_STEPS:
        return t  # from a simulator, with two rows at each edge
    index = np.arange(len(t), dtype=np.float64) - (len(t) - 1) / 2
    even = t.mean() + index * (index @ (t - t.mean())) / (index @ index)
    return np.asarray(even if np.max(np.abs(even - t)) <= steps.max() else t)
