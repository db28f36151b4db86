"""The measured converter's response to a recording's own supply and duty."""

from typing import NamedTuple

import numpy as np

from kmpc_core.arrays import Array, fit_percent
from kmpc_core.errors import InputError
from kmpc_core.estimation.converter_equations import Signals
from kmpc_core.estimation.estimator import Estimate
from kmpc_core.settings.config import Config
from kmpc_core.settings.modulation import Modulation
from kmpc_core.signals.recording import Waveforms

_STEPS = 8  # between two samples


class TwinResponse(NamedTuple):
    t: Array
    i: Array
    v: Array
    fit: tuple[float, float]  # of i and of v (%)


def twin_response(found: Estimate, data: Waveforms, config: Config) -> TwinResponse:
    """Each period starts from its measured i and v: with nothing fed back, the least error would add up."""
    known = found.terms
    if not data.periods:
        raise InputError(f"{data.name!r} has no whole supply period for the digital twin to follow")
    modulation = Modulation(found.topology, known["carrier"])
    signals = Signals(data, modulation, known["control frequency"], config.objective.current_limit)
    count, step = signals.count, 1 / (signals.frequency * signals.count * _STEPS)
    supply = (
        known["gain"] * signals.vac
        + known["lag"] * np.nan_to_num(signals.rate(signals.vac))
        + known["offset"]
    )
    supply += known["step"] * signals.step + signals.ripple_in_supply(known)
    supplies, duties = (x.reshape(-1, count).T for x in (supply, signals.mu))
    i, v = (np.empty(supplies.shape) for _ in range(2))
    current, bus = signals.i[::count].copy(), signals.v[::count].copy()
    conductance, power = found.converter["conductance"], found.converter["load_power"]
    with np.errstate(all="ignore"):
        for k in range(count):
            i[k], v[k], after = current, bus, min(k + 1, count - 1)
            for share in (np.arange(_STEPS) + 0.5) / _STEPS:
                e, mu = (x[k] + share * (x[after] - x[k]) for x in (supplies, duties))
                dead, drop, _ = signals.bridge_errors(known, current, bus, mu)
                bridge = mu * bus + known["dead_time"] * dead
                resistance = found.converter["resistance"] + known["esr"] * signals.variance(mu)
                across = e - bridge - resistance * current - known["device_drop"] * drop
                current = current + step * across * (1 + known["bend"] * current**2) / known["inductance"]
                bus = (
                    bus + step * ((bridge * current - power) / bus - conductance * bus) / known["capacitance"]
                )
        both = np.column_stack([i.T.ravel(), v.T.ravel()])
        both[np.isnan(signals.mu)] = np.nan
        fit_i, fit_v = fit_percent(np.column_stack([signals.i, signals.v]), both)
    return TwinResponse(data.t[: len(both)], both[:, 0], both[:, 1], (float(fit_i), float(fit_v)))
