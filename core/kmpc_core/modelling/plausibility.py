"""Whether a model could be that of a rectifier."""

import math
from dataclasses import replace

import numpy as np

from kmpc_core.modelling.model import KoopmanModel

_MOST_GROWTH = 1.05  # in a supply period, beyond what a constant-power load explains
_MOST_GAIN = 30.0  # times what the typed inductor lets through
_REMEDY = "Check the data for a delayed or wrong channel, or collect with a larger excitation."


def _implausibilities(model: KoopmanModel) -> list[str]:
    rig, bus, updates = model.config.converter, model.config.objective.voltage, model.lifting.updates
    warnings, radius = [], abs(model.eigenvalues[0])
    load_growth = max(rig.load_power, 0.0) / (rig.capacitance * bus**2 * model.frequency)
    if updates * math.log(max(radius, 1)) > math.log(_MOST_GROWTH) + load_growth:
        warnings.append(
            f"The model is unstable: it has an eigenvalue of {radius:.3g}, and a rectifier has none."
        )
    bus = model.bus_voltage if math.isfinite(model.bus_voltage) else bus
    passed = bus / (2 * math.pi * model.frequency * rig.inductance) if model.inputs == "duty" else 1.0
    if (gain := float(np.abs(model.readout[:2] @ model.B[:, :2]).max())) > _MOST_GAIN * passed:
        warnings.append(
            f"The model is implausible: a unit of input moves its current by {gain:.3g} A, "
            f"where the converter allows about {passed:.2g} A."
        )
    elif _bus_response(model) < 0:
        warnings.append("The model is implausible: in it, drawing more power from the supply lowers the bus.")
    return [f"{warning} {_REMEDY}" for warning in warnings]


def _bus_response(model: KoopmanModel) -> float:
    """Two periods after more current is asked for, or after the bridge's voltage is made to lag the supply."""
    more_power = np.array([0.0, -1.0] if model.inputs == "duty" else [1.0, 0.0])
    state = np.zeros(len(model.A))
    for update in range(2 * model.lifting.updates):
        state = model.A @ state + model.B @ model.lifting.input_map(update) @ more_power
    return float(model.readout[2] @ state)


def with_plausibility_warnings(model: KoopmanModel) -> KoopmanModel:
    """With a warning if it is unstable or implausible."""
    with np.errstate(all="ignore"):
        new = [warning for warning in _implausibilities(model) if warning not in model.warnings]
    return replace(model, warnings=(*model.warnings, *new)) if new else model
