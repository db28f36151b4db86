"""Faults of a whole signal that its level shows: an offset, or a probe's factor."""

import math
from collections.abc import Mapping

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.settings.config import Config
from kmpc_core.signals.finding import Correction, Finding

Waves = Mapping[str, Array]
"""Signals in step with the supply, by role, with a row for each period."""

_UNITS = {"i": " A", "vac": " V", "mu": ""}
_LEAST_OFFSET = 0.035  # of the rms
_LEAST_CURRENT_OFFSET = 0.01  # of the limit
_STUDENT = {2: 64.0, 3: 9.9, 4: 5.8, 5: 4.6, 6: 4.0, 7: 3.7, 8: 3.5}  # 99%, by the count of blocks
_PROBE_FACTORS = np.outer(10.0 ** np.arange(-4, 5), [1, 2, 5]).ravel()
_LEAST_BUS = 0.55  # of the supply's crest; even behind a choke, diodes give 0.64
_DUTY_RATIO = 1.55  # the most that losses and dead time put between the supply and the bridge's voltage
_MOST_BUS = 7.0  # likewise; 400 V from 85 V makes 3.3
_SAME_BUS, _SAME_SUPPLY = 1.2, 1.12
_AS_TYPED = 1.3


def _rests_at_zero(wave: Array) -> bool:
    """Then its mean is real, as that of a half-wave rectifier's current is."""
    return bool(np.mean(np.abs(wave) < abs(wave.mean()) / 4) > 0.35)


def offsets(waves: Waves, config: Config | None) -> list[Finding]:
    """A transient has a mean too, so an offset must also stand out from how the mean wanders."""
    findings = []
    for role in (role for role in _UNITS if role in waves):
        means = waves[role].mean(axis=1)
        blocks = [block.mean() for block in np.array_split(means, min(len(means), max(_STUDENT)))]
        wander = _STUDENT[len(blocks)] * np.std(blocks) / math.sqrt(len(blocks) - 1) if blocks[1:] else 0.0
        floor = _LEAST_CURRENT_OFFSET * config.objective.current_limit if config and role == "i" else 0.0
        mean, spread = float(means.mean()), float(waves[role].std())
        is_real = role == "i" and _rests_at_zero(waves[role])
        if spread and abs(mean) > max(_LEAST_OFFSET * spread, wander, floor) and not is_real:
            effect = "is not in an AC signal" if role == "mu" else "lowers the power factor"
            fault = f"{role} has an offset of {mean:.3g}{_UNITS[role]} throughout, which {effect}"
            remedy = "Unless that DC is real, zero the probe"
            correction = Correction(offset=-mean)
            findings.append(
                Finding("offset", role, fault, remedy, mending="It was removed", correction=correction)
            )
    return findings


def probe_factor(ratio: float) -> float:
    """The nearest of 1, 2, 5, 10 and so on, if one is near."""
    nearest = float(_PROBE_FACTORS[np.argmin(np.abs(np.log(_PROBE_FACTORS / ratio)))])
    return nearest if is_near(nearest, ratio) else float(f"{ratio:.2g}")


def is_near(a: float, b: float, ratio: float = _AS_TYPED) -> bool:
    return b / ratio < a < b * ratio


def wrong_factor(role: str, evidence: str, factor: float, *, sure: bool = True) -> Finding:
    otherwise = f", or vac one of {1 / factor:.3g}" * (not sure)
    return Finding(
        "probe factor",
        role,
        f"{evidence}: {role} probably lacks a probe's factor of {factor:.3g}{otherwise}",
        "Correct the factor",
        mending=f"It was multiplied by {factor:.3g}" * sure,
        correction=Correction(factor=factor),
    )


def fundamental(wave: Array) -> complex:
    count = wave.shape[1]
    return complex(2 * wave.mean(axis=0) @ np.exp(-2j * np.pi * np.arange(count) / count) / count)


def voltage_factors(waves: Waves, config: Config | None) -> list[Finding]:
    """A boost rectifier's bus is above the supply's crest, and its duty times the bus is the supply."""
    if "v" not in waves or (bus := float(np.median(waves["v"]))) <= 0:
        return []
    if not (crest := abs(fundamental(waves["vac"]))):
        return []
    duty = (
        (fundamental(waves["mu"]) * fundamental(waves["vac"]).conjugate()).real / crest
        if "mu" in waves
        else 0
    )
    if duty > 1e-3:
        if is_near(duty * bus, crest, _DUTY_RATIO):
            return []
        factor = probe_factor(crest / (duty * bus))
    elif not _LEAST_BUS < bus / crest < _MOST_BUS:
        factor = 10.0 ** math.ceil(math.log10(0.9 * crest / bus))
        factor = factor if factor * bus < 4 * crest else probe_factor(1.2 * crest / bus)
    else:
        return []
    side = "below" if bus < crest else f"{bus / crest:.2g} times"
    evidence = f"The bus of {bus:.3g} V is {side} the supply's crest of {crest:.3g} V"
    if duty > 1e-3 and bus > _LEAST_BUS * crest:
        evidence = (
            f"A duty of {duty:.2g} on a bus of {bus:.3g} V cannot meet a supply's crest of {crest:.3g} V"
        )

    def as_typed(bus: float, crest: float) -> bool:
        """Both must fit, since the settings may be those of another converter."""
        return (
            config is not None
            and is_near(bus, config.objective.voltage, _SAME_BUS)
            and is_near(crest, config.converter.supply_peak, _SAME_SUPPLY)
        )

    if as_typed(bus, crest / factor):
        return [wrong_factor("vac", evidence, 1 / factor)]
    if 0.15 < duty * factor < 1.05 and (as_typed(bus, crest) or (duty < 0.15 and bus > crest)):
        return [wrong_factor("mu", evidence, factor)]
    return [wrong_factor("v", evidence, factor, sure=as_typed(bus * factor, crest))]
