"""A tuned controller as C99: fixed code, and a header of this design's numbers."""

import re
from os import PathLike
from typing import Any

import numpy as np

from kmpc_core.control.controllers.catalogue import OWN, Design
from kmpc_core.control.controllers.koopman import MOST_FAILURES, delay_in_updates
from kmpc_core.control.mpc import MpcProblem, condense
from kmpc_core.errors import InputError
from kmpc_core.files.exporters.common import copy_resources, input_limit_rule, rig_numbers
from kmpc_core.files.exporters.selection import key_settings
from kmpc_core.files.outputs import filling


def export_c(design: Design, path: str | PathLike[str]) -> list[str]:
    """Online adaptation is not exported: the C controller keeps the model that it was given."""
    if design.model is None:
        where = {OWN: "runs on the PC, in Python", "energy": "is built in by the export to firmware"}
        raise InputError(
            f"{design.controller} {where.get(design.controller, 'already runs on the board')}: only K-MPC exports to C"
        )
    if design.model.own_observables:
        raise InputError(
            f"model {design.model.name!r} has observables written in Python, which C cannot compute"
        )
    design.check_compatible("it is not exported for a board")
    design.build()  # a design that cannot run gets its own error
    notes: list[str] = []
    with filling(path, notes) as folder:
        copy_resources("controller", folder)
        for name, text in zip(("kmpc_sizes.h", "kmpc_numbers.h"), _headers(design), strict=True):
            (folder / name).write_text(text, encoding="ascii")
    return notes


def c_string(text: str) -> str:
    """A literal that holds `text` as UTF-8, with no character that C could read as code or as a trigraph."""
    escaped = re.sub(
        rb"[^A-Za-z0-9 _.,-]", lambda found: b"\\%03o" % found[0][0], text.encode(errors="replace")
    )
    return f'"{escaped.decode()}"'


def _least_distance_form(problem: MpcProblem) -> dict[str, Any]:
    """With y = Lᵀ(U − U_free) and H = L Lᵀ, the QP is: the shortest y with `normals` y ≤ `room` p."""
    free, room = problem.free_minimum()
    to_inputs = np.linalg.inv(np.linalg.cholesky(problem.soft_H)).T
    return {
        "normals": problem.soft_G @ to_inputs,
        "room": room,
        "free_input": free[:2],
        "input_from_y": to_inputs[:2, : len(problem.H)],
    }


def _initialiser(values: Any) -> str:
    if np.ndim(values) == 0:
        return f"R({float(values)!r})" if abs(values) > 1e-30 else "0"  # tinier ones would underflow a float
    return "{" + (", " if np.ndim(values) == 1 else ",\n ").join(map(_initialiser, values)) + "}"


def _headers(design: Design) -> tuple[str, str]:
    model, config = design.model, design.config
    assert model is not None
    lifting, chosen = model.lifting, model.dictionary
    problems = condense(model, config, delay_in_updates(model, config))
    first, forms = problems[0], [_least_distance_form(problem) for problem in problems]
    sizes = {
        "CURRENT_INPUT": int(model.inputs == "current"),
        "SAMPLES_PER_STEP": lifting.hop,
        "WINDOW": lifting.window,
        "UPDATES": lifting.updates,
        "CYCLE": len(problems),
        "AVERAGES": lifting.weights.shape[1],
        "MEASURED": lifting.measured,
        "STATE_DELAYS": chosen.delays,
        "INPUT_DELAYS": chosen.input_delays,
        "MODEL_INPUTS": len(lifting.input_names),
        "CONSTANT": int(chosen.constant),
        "STATES": len(model.A),
        "DISTURBANCES": len(first.observer.F),
        "DELAY": first.delay,
        "PARAMETERS": first.F.shape[1],
        "PLANNED": len(first.H),
        "UNKNOWNS": len(first.soft_H),
        "CONSTRAINTS": len(first.G),
        "MOST_FAILURES": MOST_FAILURES,
    }
    rig, (offsets, moves) = rig_numbers(config), input_limit_rule(config, model.inputs)
    tables = {
        **{
            key: rig[key]
            for key in ("supply_peak", "omega", "inductance", "resistance", "conductance", "load_power")
        },
        "design_voltage": config.objective.voltage,
        "reactive_current": config.reactive_current,
        "limit_offsets": offsets,
        "limit_moves": moves,
        "lifting": lifting.weights,
        "input_maps": lifting.input_maps,
        "model_a": model.A,
        "model_b": model.B,
        **{
            f"observer_{key}": value
            for key, value in zip("fdk", vars(first.observer).values(), strict=True)
            if value.size
        },
        **{key: np.array([form[key] for form in forms]) for key in forms[0]},
    }
    banner = "/* Written by K-MPC Studio for one design. Export again rather than edit it. */\n"
    banner += f"/* {design.controller} for {key_settings(design)} */\n"
    defines = [
        f"#define KMPC_DESIGN_NAME {c_string(design.name)}",
        f"#define KMPC_CONTROLLER {c_string(design.controller)}",
    ]
    defines += [f"#define KMPC_{name} {size}" for name, size in sizes.items()]
    arrays = [
        f"static const kmpc_real {name}{''.join(f'[{n}]' for n in np.shape(values))} = {_initialiser(values)};"
        for name, values in tables.items()
    ]
    return banner + "\n".join(defines) + "\n", banner + "#define R(x) ((kmpc_real)(x))\n" + "\n".join(
        arrays
    ) + "\n"
