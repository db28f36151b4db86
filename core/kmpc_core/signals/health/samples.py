"""Samples that are missing or wrong, on each signal's own time axis."""

import math

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.errors import InputError
from kmpc_core.signals.alignment import STEPWISE, Signal
from kmpc_core.signals.finding import MEND_HINT, Finding
from kmpc_core.signals.health.cycles import Indices, runs_of, some_of
from kmpc_core.signals.health.glitches import Context, glitches

_MOST_MISSING = 0.25  # of the samples
_ALONE = Context()


def spans_of(t: Array, indices: Indices) -> Array:
    """From the good sample before each stretch to the one after it."""
    return np.asarray(t.take(runs_of(indices) + np.array([-1, 1]), mode="clip"))


def place(t: Array, indices: Indices) -> str:
    first = f"sample {indices[0] + 1} (t = {t[indices[0]]:.6g} s)"
    return f"at {first}" if len(indices) == 1 else f"in {len(indices)} samples, from {first}"


def _bridged(t: Array, values: Array, bad: Indices) -> Array:
    good = np.delete(np.arange(len(t)), bad)
    values = values.copy()
    values[bad] = np.interp(t[bad], t[good], values[good])
    return values


def _filled_part(values: Array) -> slice:
    """Without the few empty cells that some oscilloscopes write at either end."""
    most = 3 + len(values) // 100
    head, tail = (int(np.argmin(np.isnan(part[:most]))) for part in (values, values[::-1]))
    return slice(head, len(values) - tail)


def without_bad_samples(
    role: str, signal: Signal, *, mend: bool, context: Context = _ALONE
) -> tuple[Signal, list[Finding]]:
    """The signal with overrange and glitches bridged. Empty cells are refused, unless it is to be mended."""
    (t, values), findings = signal, []
    inside = slice(0, len(t)) if role in STEPWISE else _filled_part(values)

    def leave_out(kind: str, what: str, bad: Indices, remedy: str) -> None:
        findings.append(
            Finding(kind, role, f"{role} {what} {place(t, bad)}", remedy, spans_of(t, bad), mended=True)
        )

    if not np.isfinite(values).all():
        empty = np.flatnonzero(np.isnan(values[inside]) & (role not in STEPWISE)) + inside.start
        over = np.flatnonzero(np.isinf(values))
        if len(empty) + len(over) > _MOST_MISSING * len(t):
            bad = np.union1d(empty, over)
            raise InputError(
                f"{role} is empty or over range {place(t, bad)}, which is too many: record it again"
            )
        if len(empty) and not mend:
            raise InputError(
                f"{role} holds NaN or an empty cell {place(t, empty)}: to leave that out, {MEND_HINT}"
            )
        if len(empty):
            leave_out("missing", "is empty", empty, "That was left out")
        if len(over):
            leave_out(
                "over range", "is over range", over, "That was taken as missing. Record it with a wider range"
            )
        if np.isfinite(values).any():
            values = _bridged(t, values, np.flatnonzero(~np.isfinite(values)))
    impossible, possible = glitches(role, (t, values), context)
    if len(impossible):
        remedy = "That was left out. Check the probe and its ground"
        leave_out("glitch", f"has a glitch to {_extreme(values, impossible):.4g}", impossible, remedy)
    if len(possible):
        spike = Finding(
            "spike",
            role,
            f"{role} has an isolated spike to {_extreme(values, possible):.4g} {place(t, possible)}",
            "It may be real, so it was kept. Record at a higher sample rate to see its shape",
            spans_of(t, possible),
            mending="That was left out",
        )
        findings.append(spike.as_mended() if mend else spike)
    if len(bad := np.union1d(impossible, possible) if mend else impossible):
        values = _bridged(t, values, bad)
    if role == "vac" and math.isfinite(context.period) and (holes := [f.spans for f in findings if f.mended]):
        values = _refilled((t, values), np.concatenate(holes), context.period)
    if role in STEPWISE:  # there, NaN says that no input was in force
        values = np.where(np.isnan(signal[1]), np.nan, values)
    return (t[inside], values[inside]), findings


def _extreme(values: Array, among: Indices) -> float:
    return float(values[among[np.argmax(np.abs(values[among] - np.median(some_of(values))))]])


def _refilled(vac: Signal, spans: Array, period: float) -> Array:
    """The supply with its holes filled from a neighbouring period, since a straight line would pull its phase."""
    t, values = vac[0], vac[1].copy()
    for start, end in np.searchsorted(t, np.sort(spans, axis=0)):
        shift = period * np.ceil((t[end] - t[start]) / period)
        shift = -shift if t[start] - shift >= t[0] else shift
        if t[end] + shift <= t[-1]:
            values[start : end + 1] = np.interp(t[start : end + 1] + shift, t, values)
    return values
