"""Which of the solved coefficients count as measured, and with what uncertainty."""

import math
from typing import NamedTuple

import numpy as np

from kmpc_core.estimation.bus_capacitance import Evidence
from kmpc_core.estimation.converter_equations import fundamental
from kmpc_core.estimation.equation_solving import Figures, Solution
from kmpc_core.estimation.regression import SIGNIFICANCE, Figure

MOST_UNCERTAINTY = 0.2  # relative, of an L or a C that counts as measured
_LEAST_UNCERTAINTY = 0.002  # relative, of any value
_PART_TOLERANCE = 0.1  # of a part that is a small share of its equation, whose own errors then count
_UNSTEADY_LOAD = 0.04  # of the power at the limit
_LEAST_SATURATION = 0.1
_REMEDIES = {
    "inductance": "Record while the current's amplitude or phase changes, as in a step of the load",
    "capacitance": "Record under more load, so that the bus ripples",
}
CAPACITANCE_OR_LOAD = (
    "The data cannot tell the capacitance from a load that pulses at twice the supply frequency"
)
MOVE_THE_BUS = "Record while the mean of the bus voltage moves, as in a step of the set-point"
CAPACITANCE_NOTES = {
    Evidence.RIPPLE: "C comes from the bus ripple alone. It holds only if the load does not pulse at twice the "
    "supply frequency, as an inverter does.",
    Evidence.MEANS: "C comes from the bus's mean alone, since its ripple is faint or the load pulses.",
}


class Report(NamedTuple):
    found: Figures  # by the keys of [converter]
    absent: Figures  # the parts that the data do not show, at their ideal values
    warnings: list[str]
    untold: list[str]


def _beyond_zero(power: float, rated: float) -> float:
    """A negative `power` (W) is a source on the bus only if the errors of the losses cannot account for it."""
    return 0.0 if -_UNSTEADY_LOAD * rated < power < 0 else power


def _load(solution: Solution) -> tuple[Figures, str]:
    """G and P, and what could not be told of them."""
    signals, scales, figures, known, _ = solution
    rows, rated = [s.load(known) for s in signals], scales.supply_peak * scales.current / 2
    drained, squares = (np.concatenate([part[name] for part in rows]) for name in ("", "conductance"))
    drained, squares = drained[np.isfinite(drained)], squares[np.isfinite(drained)]
    conductance, power = figures["conductance"], figures["load_power"]
    residuals = drained - conductance.value * squares - power.value
    if np.quantile(np.abs(residuals), 0.95) > _UNSTEADY_LOAD * max(rated, float(np.std(drained)) * 5):
        usual = Figure(_beyond_zero(float(np.median(drained)), rated), float(np.std(drained)))
        whole = {"conductance": Figure(0.0, math.inf), "load_power": usual}
        return whole, "The load changes in the data. Its usual power is given, all as constant power."
    constant = _beyond_zero(power.value, rated) if drained.mean() < 0 else max(power.value, 0.0)
    if constant > power.value:  # a resistor alone, to within the noise
        conductance = conductance._replace(value=max(float(drained.mean() / squares.mean()), 0.0))
    loads = {"conductance": conductance, "load_power": power._replace(value=constant)}
    unsure = conductance.deviation * squares.mean() > 0.1 * max(abs(drained.mean()), 0.1 * rated)
    return loads, "The bus hardly moves, so how much of the load is resistive is unsure." * bool(unsure)


def _parts(solution: Solution) -> tuple[Figures, Figures]:
    """Those that the data show, and those that they do not."""
    _, scales, figures, known, _ = solution
    keys = ("supply_inductance", "supply_resistance", "device_drop", "esr")
    parts = {key: figures[key].widened(_PART_TOLERANCE * figures[key].value) for key in keys}
    if (esr := figures["esr"]).value < SIGNIFICANCE * esr.deviation:
        parts["esr"] = Figure(0.0, esr.deviation).widened(max(esr.value, 0.0))
    shown = {key: figure for key, figure in parts.items() if figure.value > 0}
    left = 1 / (1 + known["bend"] * scales.current**2)
    spread = figures["bent inductance"].deviation / known["inductance"] * (scales.current * left) ** 2
    parts["saturation"] = Figure(max(left, _LEAST_SATURATION), spread)
    if left < 1:
        shown["saturation"] = parts["saturation"]
    return shown, {key: figure for key, figure in parts.items() if key not in shown}


def _stores(solution: Solution) -> tuple[Figures, list[str]]:
    """L and C where the data tell them, and a warning for each that they do not."""
    found, warnings = {}, []
    for key, remedy in _REMEDIES.items():
        value, deviation = figure = solution.figures[key]
        if 0 < deviation < MOST_UNCERTAINTY * value:
            found[key] = figure
        elif value < -SIGNIFICANCE * deviation:
            warnings.append(
                f"The {key} comes out negative: the sign of the current or of the duty is reversed."
            )
        elif key == "capacitance" and solution.evidence is Evidence.MEANS:
            warnings.append(f"{CAPACITANCE_OR_LOAD}. {MOVE_THE_BUS}.")
        else:
            warnings.append(f"The data cannot tell the {key}. {remedy}.")
    return found, warnings


def _source(solution: Solution) -> Figure:
    """The rms voltage behind the supply's impedance."""
    signals, scales, figures, known, _ = solution
    current, omega = fundamental(signals, "i"), scales.omega
    impedance = complex(known["supply_resistance"], omega * known["supply_inductance"])
    peak = abs(fundamental(signals, "vac") + impedance * current)
    deviation = math.hypot(
        figures["supply_resistance"].deviation * current.real,
        figures["supply_inductance"].deviation * omega * current.imag,
        peak * (omega * known["lag"]) ** 2 / 2,  # what a sensor with that lag would lose
    )
    return Figure(peak / math.sqrt(2), deviation / math.sqrt(2))


def report(solution: Solution) -> Report:
    _, scales, figures, known, evidence = solution
    stores, warnings = _stores(solution)
    loads, unsure_load = _load(solution)
    found = {"supply_rms": _source(solution), "frequency": Figure(scales.frequency, 0.0)}
    found |= stores
    absent: Figures = {}
    if "inductance" in found:  # under a current that hides it, any of the others can stand in for another
        found |= {
            key: Figure(max(known[key], 0.0), figures[key].deviation) for key in ("resistance", "dead_time")
        }
        shown, absent = _parts(solution)
        found |= shown
    # Where the two voltage sensors differ, either may be the wrong one.
    calibration = abs(known["gain"] - 1) / math.sqrt(2)
    unscaled = ("frequency", "dead_time", "saturation")
    found = {
        key: f.widened(_LEAST_UNCERTAINTY * f.value, calibration * f.value * (key not in unscaled))
        for key, f in (found | loads).items()
    }
    untold = [
        unsure_load,
        CAPACITANCE_NOTES.get(evidence, "") * ("capacitance" in found),
        "A gain error of the current's sensor scales L, r and C, and no data can show it.",
        "An input capacitor and the supply's damping are too fast for these samples.",
    ]
    return Report(found, absent, warnings, list(filter(None, untold)))
