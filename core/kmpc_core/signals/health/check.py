"""The one check of measured data: for signals on their way in, and for recordings that are already here."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.errors import InputError
from kmpc_core.inner_loop.interface import Flag
from kmpc_core.settings.config import Config, InputKind
from kmpc_core.settings.modulation import Topology
from kmpc_core.signals.alignment import STEPWISE, PhaseGrid, Signal, align, as_steps, phase_grid, shared_span
from kmpc_core.signals.entries import Origin
from kmpc_core.signals.finding import Finding
from kmpc_core.signals.health import duty, dynamics, levels, limits, power_flow, samples
from kmpc_core.signals.health.cycles import cut, inside, longest, stretches_between, usual_period
from kmpc_core.signals.health.glitches import Context, step_times
from kmpc_core.signals.health.levels import Waves
from kmpc_core.signals.health.sensing import on_ac_side
from kmpc_core.signals.health.supply_events import DISTURBANCE, named, supply_events, unsteady
from kmpc_core.signals.phase import LEAST_SAMPLES
from kmpc_core.signals.recording import Recording

_Aligned = TypeVar("_Aligned")
_LONGEST_BRIDGE = 1 / 30  # supply periods; a longer hole becomes a gap
_MOST_CORRECTIONS = 5
_HARMLESS = ("offset",)  # to a model, and to the converter's measured parts
_known: WeakKeyDictionary[Recording, tuple[Finding, ...]] = WeakKeyDictionary()


class Stretch(NamedTuple):
    """Whole periods of a steady supply, from wherever that starts."""

    signals: Mapping[str, Signal]
    grid: PhaseGrid
    waves: Waves


class _Screened(NamedTuple):
    signals: dict[str, Signal]
    findings: list[Finding]
    period: float  # s, of the supply; NaN if it shows none


def _spans(findings: Iterable[Finding]) -> Array:
    return np.concatenate([np.zeros((0, 2)), *(finding.spans for finding in findings)])


def _holes(findings: Sequence[Finding], frequency: float) -> Array:
    spans = _spans(finding for finding in findings if finding.mended)
    return np.asarray(spans[(spans[:, 1] - spans[:, 0]) * frequency > _LONGEST_BRIDGE])


def _too_short(findings: Sequence[Finding], reason: str) -> InputError:
    return InputError("; ".join([reason, *(f.fault for f in findings if f.mended and len(f.spans))]))


def _screened(given: Mapping[str, Signal], period: float, *, mend: bool) -> _Screened:
    """The signals as on the AC side, with no bad samples. Each is judged by those that could have moved it."""
    signals, findings = dict(given), list[Finding]()

    def screen(role: str, context: Context) -> None:
        signals[role], found = samples.without_bad_samples(role, signals[role], mend=mend, context=context)
        findings.extend(found)

    def steps(role: str) -> Array:
        return step_times(signals[role]) if role in signals else np.zeros(0)

    if "vac" in signals:
        screen("vac", Context(period := usual_period(signals["vac"]), other_steps=steps("i")))
        signals, rectified = on_ac_side(signals)
        findings += rectified
        period = usual_period(signals["vac"]) if rectified else period
    context = Context(period, steps("vac"))
    for role in (role for role in given if role not in ("vac", "i")):
        screen(role, context)
    if "i" in signals:
        has_duty = not signals.keys().isdisjoint(("mu", *STEPWISE))
        screen("i", context._replace(other_steps=steps("mu"), has_duty=has_duty))
    return _Screened(signals, findings, period)


def _corrected(signals: Mapping[str, Signal], finding: Finding) -> dict[str, Signal]:
    assert finding.correction is not None
    factor, offset, delay = finding.correction
    # Without mu, the duty is made of both inputs.
    roles = STEPWISE if finding.role == "u" or finding.role not in signals else (finding.role,)
    return {
        role: (t - delay, values * factor + offset) if role in roles else (t, values)
        for role, (t, values) in signals.items()
    }


def _limit_findings(signals: Mapping[str, Signal], frequency: float, left_out: Array) -> list[Finding]:
    switching = not signals.keys().isdisjoint(("mu", *STEPWISE))
    return [
        finding
        for role, signal in signals.items()
        for finding in limits.standing_still(role, signal, frequency, switching=switching)
        or limits.clipping(role, signal, frequency)
        # An analysis takes its peak current from what is left out too.
        if not switching or not inside(finding.spans.mean(axis=1), left_out).all()
    ]


def _checked(
    screened: _Screened,
    examine: Callable[[Mapping[str, Signal], list[Finding]], tuple[_Aligned, list[Finding]]],
    frequency_of: Callable[[_Aligned], float],
    mend: bool,
) -> tuple[_Aligned, list[Finding]]:
    """Examines the whole signals, again after each correction, since one fault can hide another."""
    signals, findings = screened.signals, list(screened.findings)
    aligned, found = examine(signals, findings)
    lost = _limit_findings(signals, frequency_of(aligned), _holes(findings, frequency_of(aligned)))
    findings += [f.as_mended() if mend else f for f in lost]
    if mend and lost:
        aligned, found = examine(signals, findings)
    for _ in range(_MOST_CORRECTIONS * mend):
        if (first := next((f for f in found if f.can_mend), None)) is None:
            break
        signals, findings = _corrected(signals, first), [*findings, first.as_mended()]
        aligned, found = examine(signals, findings)
    return aligned, findings + found


def whole_periods(recording: Recording) -> Waves:
    """Those with every sample there."""
    count, periods = recording.samples_per_period, recording.periods
    waves = {
        role: recording.signals[role][: periods * count].reshape(-1, count)
        for role in ("i", "v", "vac", "mu", *STEPWISE)
    }
    usable = np.isfinite(waves["i"] + waves["v"] + waves["vac"] + waves["mu"]).all(axis=1)
    return {role: wave[usable] for role, wave in waves.items()}


def _examined(recording: Recording, *, separate_inputs: bool = False) -> list[Finding]:
    waves, config, frequency = whole_periods(recording), recording.config, recording.frequency
    if not len(waves["i"]):
        return []
    if found := levels.voltage_factors(waves, config):
        return found + levels.offsets(waves, config)
    driven = np.isfinite(waves["u1"] + waves["u2"]).all(axis=1)
    inputs = {role: wave[driven] for role, wave in waves.items()}
    found = dynamics.delays(waves, frequency) or dynamics.supply_delay(waves, frequency)
    if separate_inputs and not found:
        angle = 2 * math.pi * np.arange(recording.samples_per_period) / recording.samples_per_period
        mu = inputs["u1"] * np.sin(angle) + inputs["u2"] * np.cos(angle)
        found = dynamics.delays(inputs | {"mu": mu}, frequency, "u")
    found = found or dynamics.current_factor(waves, frequency, config)
    narrow = dynamics.narrow_excitation(inputs, frequency) if driven.any() else []
    return found + levels.offsets(waves, config) + narrow


def _with_gaps(recording: Recording, holes: Array) -> Recording:
    if not (gap := inside(recording.t, holes)).any():
        return recording
    i, v, mu = (np.where(gap, np.nan, values) for values in (recording.i, recording.v, recording.mu))
    return replace(recording, i=i, v=v, mu=mu, flags=np.where(gap, float(Flag.GAP), 0.0))


def _for_recording(screened: _Screened, topology: Topology, *, mend: bool) -> _Screened:
    """Converts the duty to that of a full bridge, and names supply events and times without switching."""
    signals, findings, period = dict(screened.signals), list(screened.findings), screened.period
    if {"i", "v", "mu"} <= signals.keys():
        signals["mu"] = as_steps(signals["mu"])
        findings += (off := duty.gates_off(signals, period))
        if "vac" in signals:
            signals["mu"], found = duty.as_bridge_duty(signals, period, _spans(off), topology)
            findings += found
    events = supply_events(signals["vac"], period) if "vac" in signals else []
    events = [e for e in events if e.kind != DISTURBANCE]  # as the converter's own steps make on a weak grid
    remedy = "Only the longest stretch with an unbroken phase was taken"
    findings += (lost := named([e for e in events if e.loses_phase], remedy, mended=True))
    if lost:
        signals["vac"] = cut(signals["vac"], *longest(stretches_between(_spans(lost), *shared_span(signals))))
    remedy = "A model assumes a steady supply: record without that"
    kept = named([e for e in events if not e.loses_phase], remedy, mended=False)
    return _Screened(signals, findings + [f.as_mended() if mend else f for f in kept], period)


def _while_switching(signals: Mapping[str, Signal], findings: Sequence[Finding]) -> Mapping[str, Signal]:
    """From the first switching to the last. The pauses become gaps, so a stuck duty or an empty bus is no fault."""
    if not len(off := _spans(f for f in findings if f.kind == duty.GATES_OFF)):
        return signals
    (t, mu), (bus_t, v) = signals["mu"], signals["v"]
    if not len(on := stretches_between(off, t[0], t[-1])):
        raise InputError("too short: the bridge never switches")
    return {
        **signals,
        "mu": cut((t, np.where(inside(t, off), 0.0, mu)), on[0, 0], on[-1, 1]),
        "v": (bus_t, np.where(inside(bus_t, off) & (v <= 0), np.median(v), v)),
    }


def checked_recording(
    name: str,
    signals: Mapping[str, Signal],
    config: Config,
    *,
    phase: float | None,
    inputs: InputKind,
    mend: bool,
) -> Recording:
    """The signals in step with their supply, with what was found in them."""

    def examine(signals: Mapping[str, Signal], findings: list[Finding]) -> tuple[Recording, list[Finding]]:
        try:
            recording = align(name, _while_switching(signals, findings), config, phase=phase)
        except InputError as error:
            raise (
                _too_short(findings, str(error)) if str(error).startswith("too short") else error
            ) from None
        recording = replace(recording, inputs=inputs)
        recording = _with_gaps(recording, _holes(findings, recording.frequency))
        found = _examined(recording, separate_inputs=inputs == "duty" and {"mu", *STEPWISE} <= signals.keys())
        if "mu" in signals and "u1" not in signals:
            excitation = min(float(np.std(recording.u1)), float(np.std(recording.u2)))
            found = limits.slow_gate(signals["mu"], recording.frequency, excitation) + found
        if "vac" not in signals:  # the supply is then the typed one, which cannot be corrected
            found = [replace(f, mending="") if f.role == "vac" else f for f in found]
        return recording, found

    rig = config.converter
    screened = _for_recording(_screened(signals, 1 / rig.frequency, mend=mend), rig.topology, mend=mend)
    recording, findings = _checked(screened, examine, lambda recording: recording.frequency, mend)
    return replace(recording, findings=tuple(findings))


def _stretch(signals: Mapping[str, Signal], findings: Sequence[Finding], count: int) -> Stretch:
    """The longest part of the signals that has no hole."""
    grid = phase_grid(signals, count, math.nan, None)
    start, end = longest(stretches_between(_holes(findings, grid.frequency), *shared_span(signals)))
    # No capture starts on a zero crossing, and here the phase does not matter: count periods from its start.
    grid = grid.covering(grid.knots, grid.turns - np.interp(start, grid.knots, grid.turns), start, end, count)
    waves = {role: grid.resample(x).reshape(-1, count) for role, x in signals.items() if grid.periods}
    return Stretch(signals, grid, waves)


def checked_periods(
    signals: Mapping[str, Signal], count: int, *, mend: bool
) -> tuple[list[Stretch], Mapping[str, Signal], list[Finding]]:
    """The stretches of steady supply, longest first, with `count` samples a period; the signals; the findings."""
    signals, findings, period = _screened(signals, math.nan, mend=mend)
    remedy = "The figures are those of the steady stretches, but the peak current is that of the whole record"
    events = named(supply_events(signals["vac"], period), remedy, mended=True)
    spiky = any(finding.role == "i" and not finding.mended for finding in findings)
    surges = power_flow.surge(signals["i"], period) if "i" in signals and period > 0 and not spiky else []
    surges = [f for f in surges if not inside(f.spans[:, 0] + period / 8, _spans(events)).all()]
    findings += [*events, *(f.as_mended() if mend else f for f in surges)]

    def examine(
        signals: Mapping[str, Signal], findings: list[Finding]
    ) -> tuple[tuple[list[Stretch], Mapping[str, Signal]], list[Finding]]:
        spans = stretches_between(_spans(events), *shared_span(signals))
        parts = [
            {role: cut(signal, start, end) for role, signal in signals.items()}
            for start, end in spans
            if end - start > period
        ]
        parts = [part for part in parts if min(len(t) for t, _ in part.values()) >= LEAST_SAMPLES]
        found = [_stretch(part, findings, count) for part in (parts if events else [signals])]
        if not (found := sorted((s for s in found if s.waves), key=lambda s: -s.grid.periods)):
            raise _too_short(findings, "too short: it holds less than one whole period of the supply")
        waves = found[0].waves
        faults = unsteady(waves["vac"]) or levels.voltage_factors(waves, None) + levels.offsets(waves, None)
        if "i" in waves and all(power_flow.is_noise(stretch.waves["i"]) for stretch in found):
            faults.append(power_flow.no_current(waves["i"]))
        return (found, signals), faults

    (stretches, signals), findings = _checked(
        _Screened(signals, findings, period), examine, lambda found: found[0][0].grid.frequency, mend
    )
    return stretches, signals, findings


def findings_of(recording: Recording) -> tuple[Finding, ...]:
    """What its import found. One that was collected here, or imported by an old release, is checked now."""
    if recording.findings is not None:
        return recording.findings
    if recording not in _known:
        there = np.isfinite(recording.i + recording.v + recording.vac)
        signals = {role: (recording.t[there], recording.signals[role][there]) for role in ("i", "v", "vac")}
        clipped = [
            f
            for role in signals
            if there.any()
            for f in limits.clipping(role, signals[role], recording.frequency)
        ]
        # What ran here had one clock, and the firmware nulled and tested its sensors.
        others = _examined(recording) if recording.origin is Origin.FILE else []
        _known[recording] = tuple(replace(f, mending="") for f in (*clipped, *others))
    return _known[recording]


def health_warnings(recordings: Sequence[Recording], *, for_model: bool = True) -> list[str]:
    """The excitation matters only to fitting a model."""
    found = [(r, f) for r in recordings for f in findings_of(r) if for_model or f.kind != dynamics.NARROW]
    return [f"Recording {recording.name!r}: {finding.text}" for recording, finding in found]


def is_faulty(recording: Recording) -> bool:
    """Whether a fault is still in it, which then explains whatever else looks wrong."""
    return any(not finding.mended and finding.kind not in _HARMLESS for finding in findings_of(recording))
