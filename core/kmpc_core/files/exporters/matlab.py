"""A folder that MATLAB runs: the session, the controllers' settings, and readable functions."""

import dataclasses
from os import PathLike
from typing import Any

import numpy as np

from kmpc_core.control.controllers.catalogue import MODEL_INPUTS, OWN, Design
from kmpc_core.control.controllers.koopman import delay_in_updates
from kmpc_core.control.mpc import observer_for, weights
from kmpc_core.files.exporters.common import copy_resources, input_limit_rule, rig_numbers
from kmpc_core.files.exporters.selection import model_in_use
from kmpc_core.files.mat_file import to_matlab, write_mat
from kmpc_core.files.model_file import model_fields
from kmpc_core.files.outputs import filling
from kmpc_core.files.session_file import write_session
from kmpc_core.session.session import Session
from kmpc_core.settings.config import Config
from kmpc_core.settings.converter import PARTS

_EVENT_COLUMNS = (
    "time",
    "load_power",
    "conductance",
    "supply_rms",
    "frequency",
    "voltage",
    "dropout",
    "phase_jump",
)
_NO_IMPERFECTIONS = (
    "model",
    "seed",
    "current_noise",
    "voltage_noise",
    "latency",
    "initial_voltage",
    "as_board",
)


def _predictive_designs(session: Session, last: Design | None) -> list[Design]:
    """The models in use under the present settings, the runs, the kept controllers, and then `last`."""
    designs = [
        Design.of(session.config, name, model)
        for name in MODEL_INPUTS
        if (model := model_in_use(session, name))
    ]
    designs += [run.design for run in session.runs] + list(session.controllers)
    if last is not None:
        designs = [*(design for design in designs if not _is_same(design, last)), last]
    return [design for design in designs if design.model is not None]


def _is_same(one: Design, other: Design) -> bool:
    same_model = one.model is not None and other.model is not None and one.model.same_dynamics(other.model)
    return same_model and (one.name, one.config) == (other.name, other.config)


def export_matlab(session: Session, path: str | PathLike[str], last: Design | None = None) -> list[str]:
    """Users' text goes into the MAT-files only, so none of it can become code."""
    notes: list[str] = []
    designs = []
    for design in _predictive_designs(session, last):
        if design.model and design.model.own_observables:
            notes.append(
                f"{design.name} is left out of designs.mat: its model has observables written in Python"
            )
        else:
            designs.append(_design_fields(_with_suitable_settings(design, session, notes), session))
    # A run under the present tuning would otherwise appear twice.
    designs = list({design["run"] or -k: design for k, design in enumerate(designs)}.values())
    if left_out := dict.fromkeys(key for design in designs for key in design["left_out"]):
        notes.append(f"kmpc_simulate has the ideal converter, so it leaves out {', '.join(left_out)}")
    notes += [
        f"{entry.name} is in session.mat but not in designs.mat: only K-MPC exports as MATLAB code"
        for entry in (*session.controllers, *(run.design for run in session.runs))
        if entry.controller in ("energy", OWN)
    ]
    with filling(path, notes) as folder:
        write_session(session, folder / "session.mat")
        write_mat(folder / "designs.mat", to_matlab({"designs": designs}))
        copy_resources("matlab", folder)
    return list(dict.fromkeys(notes))


def _with_suitable_settings(design: Design, session: Session, notes: list[str]) -> Design:
    """A model that the present settings do not suit goes out with its own. A run stays as it was made."""
    if not design.mismatches:
        return design
    assert design.model is not None
    own = dataclasses.replace(design, config=design.model.config)
    if design.config is session.config and not own.mismatches and not _runs_of(design, session):
        notes.append(
            f"{design.model.name!r} does not suit the present settings, so it is exported with its own"
        )
        return own
    notes += [f"{design.name}: {text}" for text in design.mismatches]
    return design


def _runs_of(design: Design, session: Session) -> list[int]:
    """Counted from 1."""
    return [number for number, run in enumerate(session.runs, 1) if _is_same(run.design, design)]


def _left_out(config: Config) -> list[str]:
    """The settings in force that kmpc_simulate does not have."""
    parts = config.converter.model_dump(include=set(PARTS), exclude_defaults=True)
    simulator = config.simulator.model_dump(exclude=set(_NO_IMPERFECTIONS), exclude_defaults=True)
    events = ["the scenario's changes of reactive_power"] * (len(config.reactive_powers) > 1)
    return [
        *parts,
        *simulator,
        *events,
        *(f"mismatch.{key}" for key in config.mismatch.model_dump(exclude_none=True)),
    ]


def _design_fields(design: Design, session: Session) -> dict[str, Any]:
    model, config = design.model, design.config
    assert model is not None
    (q, r), limits, observer = (
        weights(model, config, delay_in_updates(model, config)),
        config.limits(model.inputs),
        observer_for(model, config),
    )
    offsets, moves = input_limit_rule(config, model.inputs)
    runs = _runs_of(design, session)
    events = [[dict(event)[key] for key in _EVENT_COLUMNS] for event in config.scenario.timeline]
    return {
        "name": design.name,
        "controller": design.controller,
        "warnings": design.mismatches,
        "run": runs[-1] if runs else 0,
        "model": {"name": model.name, "source": model.source, **model_fields(model)},
        "recordings": np.flatnonzero([model.was_fitted_to(r) for r in session.recordings]) + 1,
        "q": q,
        "r": r,
        "horizon": config.tuning_for(model.inputs).horizon,
        "delay": delay_in_updates(model, config),
        "z_limits": np.array([limits.z1, limits.z2]),
        "u_limit_offsets": offsets,
        "u_limit_moves": moves,
        "observer": {"F": observer.F, "D": observer.D, "K": observer.K},
        "voltage": config.objective.voltage,
        "current_limit": config.objective.current_limit,
        "guard": design.limiter_on,
        "guard_level": config.guard_level,
        "flat_level": config.flat_level,
        "limit_includes_ripple": config.device.limit_includes_ripple,
        "left_out": _left_out(config),
        "rig": {**rig_numbers(config), "topology": config.converter.topology},
        "duration": config.scenario.duration,
        "events": np.array(events, dtype=np.float64).reshape(-1, len(_EVENT_COLUMNS)),
    }
