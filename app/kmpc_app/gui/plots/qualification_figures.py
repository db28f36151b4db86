"""Bode plots and harmonic bars, for the window and the report."""

from collections.abc import Sequence

import numpy as np

from kmpc_app.gui.plots.figures import Figure, Panel, Trace
from kmpc_core.qualification.results import Qualification
from kmpc_core.signals.harmonics import CLASSES, ORDERS, Harmonics

_SHOWN = (0.02, 1.65)  # of the supply frequency; at twice that, the ripple's notch begins
_BESIDE = 0.18  # of an order, between the bars of the two classes and their place


def comparable_with(found: Qualification, everyone: Sequence[Qualification]) -> list[Qualification]:
    """Those of the same converter and objective."""
    config = found.design.config
    return [
        each
        for each in everyone
        if (each.design.config.plant, each.design.config.objective) == (config.plant, config.objective)
    ]


def bode_figure(found: Sequence[Qualification]) -> Figure:
    """The loop gain on the left and the output impedance on the right, with the controllers overlaid."""
    gain, ohms, loop_phase, impedance_phase = (list[Trace]() for _ in range(4))
    for each in found:
        name, loop, impedance = each.design.controller, each.loop, each.impedance
        gain.append(Trace(name, loop.frequency, loop.decibels, name, unit="dB"))
        phase = np.angle(-loop.values, deg=True) - 180
        phase[1:][np.abs(np.diff(phase)) > 180] = np.nan  # where it wraps
        loop_phase.append(Trace(name, loop.frequency, phase, name, unit="°"))
        ohms.append(Trace(name, impedance.frequency, np.abs(impedance.values), name, unit="Ω"))
        impedance_phase.append(Trace(name, impedance.frequency, impedance.degrees, name, unit="°"))
    panels = [
        Panel("loop gain (dB)", gain, references=[0.0]),
        Panel("output impedance (Ω)", ohms),
        Panel("phase (°)", loop_phase, references=[-180.0]),
        Panel("phase (°)", impedance_phase),
    ]
    supply = found[0].design.config.converter.frequency
    span = (_SHOWN[0] * supply, _SHOWN[1] * supply)
    return Figure(panels, columns=2, x_label="f (Hz)", x_range=span, log_x=True)


def harmonics_figure(found: Harmonics) -> Figure:
    orders, currents = ORDERS[1:].astype(np.float64), np.array(found.currents[1:])
    shares = [
        Trace(
            f"class {kind}" + ", which does not apply" * bool(found.why_no_limits(kind)),
            orders + side,
            100 * currents / np.where(found.limits(kind) > 0, found.limits(kind), np.nan)[1:],
            colour,
            "bars",
            "%",
        )
        for kind, side, colour in zip(CLASSES, (-_BESIDE, _BESIDE), ("u1", "u2"), strict=True)
    ]
    name = f"harmonics of {found.currents[0]:.3g} A rms"
    panels = [
        Panel("i (A rms)", [Trace(name, orders, currents, "i", "bars", "A")]),
        Panel("of the limit (%)", shares, limits=[100.0], limits_name="limit"),
    ]
    return Figure(panels, x_label="harmonic order")
