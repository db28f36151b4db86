"""What the exporters share: the sources to copy, and the numbers of a controller."""

import shutil
from pathlib import Path

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.settings.config import Config, InputKind
from kmpc_core.settings.converter import PARTS
from kmpc_resources import ROOT


def copy_resources(name: str, folder: Path) -> None:
    shutil.copytree(ROOT / name, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)


def input_limit_rule(config: Config, inputs: InputKind) -> tuple[Array, Array]:
    """Lower and upper limits on (u1, u2) as offsets, and 1 for each that moves with the nominal input."""
    tuning, limits, point = config.tuning_for(inputs), config.limits(inputs), config.operating_point
    overrides = [tuning.u1_min, tuning.u2_min, tuning.u1_max, tuning.u2_max]
    moves = np.array([inputs == "duty" and value is None for value in overrides], dtype=np.float64)
    values = np.array([limits.u1[0], limits.u2[0], limits.u1[1], limits.u2[1]])
    return values - moves * np.tile([point.u1, point.u2], 2), moves


def rig_numbers(config: Config) -> dict[str, float]:
    """The design values, without the parts that no controller is told."""
    rig = config.converter
    return rig.model_dump(exclude={*PARTS, "topology"}) | {
        "control_frequency": rig.interrupt_frequency,
        "supply_peak": rig.supply_peak,
        "omega": rig.omega,
        "reactive_current": config.reactive_current,
    }
