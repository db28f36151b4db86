"""The inductor's saturation, from the current that a load draws through the diodes with the gates off.

Where the inductor takes only a volt or two at the supply frequency, a current loop's duty is too noisy to show
saturation. The diodes' pulses are several times as steep, and their flux comes from the two voltage sensors alone.
"""

import math

import numpy as np
from scipy.integrate import cumulative_simpson

from kmpc_core.estimation.converter_equations import Known, flux_per_henry
from kmpc_core.estimation.regression import SIGNIFICANCE, Equations, Figure, Unknown, fit
from kmpc_core.signals.recording import Recording

_CONDUCTING = 0.1  # of a pulse's peak
_CLEAR_OF_NOISE = 0.1  # of the current limit
_LEAST_SAMPLES, _LEAST_PULSES = 8, 16
_ROUNDS = 3
_TOLERANCES = {
    "inductance": 0.015,
    "bent inductance": 0.15,
}  # for the sensors' timing, and the curve's true shape


def _pulses(data: Recording, known: Known, bend: float) -> list[Equations]:
    """For each pulse: its flux (V s), and what that is made of, each about its mean."""
    half, interval = data.samples_per_period // 2, 1 / (data.samples_per_period * data.frequency)
    across = np.abs(known["gain"] * data.vac + known["lag"] * np.gradient(data.vac) / interval) - data.v
    found: list[Equations] = []
    for start in range(0, len(data.t) - half + 1, half):
        i, voltage = np.abs(data.i[start : start + half]), across[start : start + half]
        if not (np.isfinite(i + voltage).all() and i.max() > _CLEAR_OF_NOISE * known["current limit"]):
            continue
        on = np.flatnonzero(i > _CONDUCTING * i.max())
        if len(on) < _LEAST_SAMPLES or np.ptp(on) >= len(on):
            continue
        flux, by_bend = flux_per_henry(i[on], bend)
        terms = {
            "": cumulative_simpson(voltage[on], dx=interval, initial=0),
            "inductance": flux - bend * by_bend,
            "bent inductance": by_bend,
            "resistance": cumulative_simpson(i[on], dx=interval, initial=0),
            "drop": on * interval,
        }
        found.append({name: term - term.mean() for name, term in terms.items()})
    return found


def saturation_from_diodes(data: Recording, known: Known) -> dict[str, Figure]:
    """The inductor's two coefficients, or none unless it clearly saturates. `known` has the sensors' gain and lag."""
    limit, inductance, bend = known["current limit"], known["inductance"], 0.0
    wanted = {
        "inductance": Unknown(10 * inductance),
        "bent inductance": Unknown(10 * inductance / limit**2),
        "resistance": Unknown(known["bus"] / limit),
        "drop": Unknown(known["bus"]),
    }
    for _ in range(_ROUNDS):
        if len(pulses := _pulses(data, known, bend)) < _LEAST_PULSES:
            return {}
        found = fit(pulses, wanted)
        if not found["inductance"].value > 0:
            return {}
        bend = max(found["bent inductance"].value / found["inductance"].value, 0.0)
    figures = {name: found[name].widened(share * found[name].value) for name, share in _TOLERANCES.items()}
    if figures["bent inductance"].value < SIGNIFICANCE * figures["bent inductance"].deviation:
        return {}
    # The two errors go together. Widened so, they can be taken as independent.
    return {name: Figure(value, math.sqrt(2) * deviation) for name, (value, deviation) in figures.items()}
