"""Solves the converter's equations together, for a carrier that is known or one that is not."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.errors import InputError
from kmpc_core.estimation.bus_capacitance import Evidence, capacitor, without_resistor
from kmpc_core.estimation.converter_equations import (
    MOST_SAMPLES,
    TOO_LITTLE,
    Known,
    Scales,
    Signals,
    unknowns,
)
from kmpc_core.estimation.regression import SIGNIFICANCE, Equations, Figure, Unknown, fit, usable_rows
from kmpc_core.settings.converter import MAX_CARRIERS_PER_PERIOD, MIN_CARRIERS_PER_PERIOD
from kmpc_core.settings.presets import rounded
from kmpc_core.signals.recording import Waveforms

Figures = dict[str, Figure]
_LEAST_ROWS = 40
_POSITIVE = ("bent inductance", "dead_time", "device_drop", "esr", "supply_inductance", "supply_resistance")
_CARRIERS_PER_PERIOD = np.geomspace(60, 3840, 37)  # the right one fits far better than one 20% off
_SEARCHED_SAMPLES = 6000
_CLEARLY_BETTER = 0.85  # of the residual under the typed carrier


class Solution(NamedTuple):
    signals: list[Signals]
    scales: Scales
    figures: dict[str, Figure]  # as fitted
    known: dict[str, float]  # within what is physical
    evidence: Evidence = Evidence.RIPPLE  # for the capacitance


def _fitted(equations: Sequence[Equations], wanted: dict[str, Unknown], least_rows: int = 2) -> Figures:
    if usable_rows(equations) < least_rows:
        raise InputError(TOO_LITTLE)
    return fit(equations, wanted)


def residuals(signals: Sequence[Signals], figures: Figures, known: Known) -> Array:
    """Of the inductor's equation (V), over all the samples, so that models of the ripple can be compared."""
    values = {name: figure.value for name, figure in figures.items()}
    values |= {key: max(known[key], 0.0) for key in ("resistance", "dead_time", "device_drop")}
    equations = [s.inductor(known, everywhere=True) for s in signals]
    rows = [e[""] - sum(value * e[name] for name, value in values.items() if name in e) for e in equations]
    return np.concatenate(rows)


def _residual(signals: Sequence[Signals], figures: Figures, known: Known) -> float:
    return float(np.sqrt(np.nanmean(residuals(signals, figures, known) ** 2)))


def _first_guesses(scales: Scales) -> dict[str, float]:
    zeros = ("supply_inductance", "dead_time", "device_drop", "bend", "ripple esr", "sampled ripple", "lag")
    return dict.fromkeys(zeros, 0.0) | {
        "inductance": 4 * scales.modulation.largest_half_ripple(scales.bus, 1.0) / scales.current,
        "in series": 1.0,  # 0 where an input capacitor keeps the switching ripple from the supply's inductance
        "esr spread": 1e-9,
        "bus lead": 0.0,  # s: by the ESR, less the lag of the bus sensor
        "frequency": scales.frequency,
        "carrier": scales.carrier,
        "control frequency": scales.control,
        "current limit": scales.current,
    }


def _esr_share(signals: Signals, scales: Scales) -> float:
    """How much of the ESR adds to the resistance, for a sinusoidal current."""
    sines: Array = np.sin(signals.angle[: signals.count])
    duties = min(scales.supply_peak / scales.bus, 1.0) * sines
    return float(np.average(signals.variance(duties), weights=sines**2))


def _refined(start: Solution, rounds: int, *, selecting: bool) -> Solution:
    """Each equation needs what the others find, so they are solved in turn."""
    signals, scales, figures, known = start.signals, start.scales, dict(start.figures), dict(start.known)
    least_inductance = _first_guesses(scales)["inductance"] / 100
    for _ in range(rounds):
        for equation, wanted in zip(
            (Signals.inductor, Signals.supply), unknowns(scales, known), strict=False
        ):
            if not selecting:
                wanted = {name: unknown._replace(least=-math.inf) for name, unknown in wanted.items()}
            rows = [equation(s, known) for s in signals]
            figures |= (found := _fitted(rows, wanted, _LEAST_ROWS if equation is Signals.inductor else 2))
            known |= {name: max(f.value, 0.0) if name in _POSITIVE else f.value for name, f in found.items()}
            known["inductance"] = max(known["inductance"], least_inductance)
            known["bend"] = known["bent inductance"] / known["inductance"]
        bus = capacitor(signals, figures, known, cross_checked=selecting)
        figures["capacitance"], known["capacitance"] = bus.capacitance, abs(bus.capacitance.value)
        loads = [s.load(known) for s in signals]
        figures |= _fitted(loads, unknowns(scales, known)[2])
        most = abs(float(np.nanmean(np.concatenate([rows[""] for rows in loads])))) / scales.bus**2
        esr = without_resistor(bus.esr, figures["conductance"], most, known)
        if bus.evidence is Evidence.MEANS:  # only the inductor's equation can then tell the ESR
            known["ripple esr"], known["esr spread"] = bus.esr
        else:
            known["ripple esr"], figures["esr"] = max(esr.value, 0.0), esr
            figures["resistance"] = figures["resistance"].widened(
                _esr_share(signals[0], scales) * esr.deviation
            )
        figures["bus lead"] = Figure(*(known["capacitance"] * x for x in figures["esr"]))
        known["bus lead"] = figures["bus lead"].value
    return Solution(signals, scales, figures, known, bus.evidence)


def _roughly(recordings: Sequence[Waveforms], scales: Scales, most_samples: int = MOST_SAMPLES) -> Solution:
    signals = [
        Signals(
            r,
            scales.modulation,
            scales.control,
            scales.current,
            most_samples,
            skips_crossings=scales.skips_crossings,
        )
        for r in recordings
    ]
    return _refined(Solution(signals, scales, {}, _first_guesses(scales)), 2, selecting=False)


def _load_figures(solution: Solution) -> Figures:
    """G and P, with the uncertainty that they inherit from the losses and from C."""
    signals, scales, figures, known, _ = solution
    wanted = {name: unknown._replace(least=-math.inf) for name, unknown in unknowns(scales, known)[2].items()}
    inherited = ("capacitance", "resistance", "device_drop", "gain", "lag", "bus lead")
    changes = [{}, *({key: known[key] + figures[key].deviation} for key in inherited)]
    base, *others = (
        fit([s.load(known | change) for s in signals], wanted)
        for change in changes
        if all(map(math.isfinite, change.values()))
    )
    return {
        key: figures[key].widened(*(other[key].value - base[key].value for other in others)) for key in base
    }


def solve(recordings: Sequence[Waveforms], scales: Scales) -> Solution:
    start = _roughly(recordings, scales)
    starts = [start]
    if start.known["supply_inductance"] > SIGNIFICANCE * start.figures["supply_inductance"].deviation:
        starts.append(start._replace(known=start.known | {"in series": 0.0}))
    tried = [_refined(start, 1, selecting=False) for start in starts]
    best = min(tried, key=lambda s: _residual(s.signals, s.figures, s.known)) if tried[1:] else tried[0]
    solution = _refined(best, 2, selecting=True)
    return solution._replace(figures=solution.figures | _load_figures(solution))


def solve_for_any_carrier(recordings: Sequence[Waveforms], scales: Scales) -> Solution:
    """The ripple decides at what current the dead time begins to act, which roughly tells the carrier."""

    def at(carrier: float) -> Scales:
        modulation = dataclasses.replace(scales.modulation, carrier=carrier)
        return (
            scales if carrier == scales.carrier else scales._replace(modulation=modulation, control=carrier)
        )

    def residual_at(carrier: float) -> float:
        signals, _, figures, known, _ = _roughly(recordings, at(carrier), _SEARCHED_SAMPLES)
        return _residual(signals, figures, known)

    carriers = [rounded(count * scales.frequency, 2) for count in _CARRIERS_PER_PERIOD]
    least, best = min((residual_at(carrier), carrier) for carrier in carriers)
    possible = MIN_CARRIERS_PER_PERIOD <= scales.carrier / scales.frequency <= MAX_CARRIERS_PER_PERIOD
    typed_serves = possible and least > _CLEARLY_BETTER * residual_at(scales.carrier)
    return solve(recordings, scales if typed_serves else at(best))
