"""Models whose A and B were made elsewhere."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kmpc_core.arrays import real_array
from kmpc_core.errors import InputError
from kmpc_core.modelling.lifting import Lifting
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.modelling.plausibility import with_plausibility_warnings
from kmpc_core.settings.config import Config, InputKind, expect_config
from kmpc_core.settings.tuning import Observables


def matching_dictionary(
    a: tuple[int, ...], b: tuple[int, ...], config: Config
) -> tuple[InputKind, Observables]:
    choices: list[tuple[InputKind, Observables]] = [
        ("duty", config.observables),
        ("duty", Observables()),
        ("current", config.fast_observables),
    ]
    for inputs, dictionary in choices:
        lifting = Lifting(dictionary, config.samples_per_period)
        size = len(lifting.state_names)
        if (a, b) == ((size, size), (size, len(lifting.input_names))):
            return inputs, dictionary
    raise InputError(
        f"A is {' × '.join(map(str, a))} and B is {' × '.join(map(str, b))}, which fits no configured observables "
        "(the paper's need 4 × 4 and 4 × 2): set its observables first, or in a file save a struct `dictionary`"
    )


def unfitted_statistics(lifting: Lifting) -> dict[str, Any]:
    """What stands for the statistics of a fit that was not made here."""
    size, columns = len(lifting.state_names), len(lifting.state_names) + len(lifting.input_names)
    return {
        "readout": np.eye(3, size),
        "residual_covariance": np.zeros((lifting.measured, lifting.measured)),
        "regressor_factor": np.zeros((columns, columns)),
    }


def model_from_matrices(
    A: ArrayLike, B: ArrayLike, config: Config | None = None, *, Ts: float | None = None, name: str = "Model"
) -> KoopmanModel:
    """z[k+1] = A z[k] + B u[k], in physical units. Their size tells which configured observables they are for."""
    expect_config(config := config or Config())
    a, b = real_array("A", A), real_array("B", B)
    inputs, dictionary = matching_dictionary(a.shape, b.shape, config)
    lifting = Lifting(dictionary, config.samples_per_period)
    model = KoopmanModel(
        name=name,
        config=config,
        source="matrices",
        A=a,
        B=b,
        Ts=1 / (config.converter.frequency * lifting.updates) if Ts is None else float(Ts),
        dictionary=dictionary,
        inputs=inputs,
        samples_per_period=config.samples_per_period,
        condition=math.nan,
        **unfitted_statistics(lifting),
    )
    return with_plausibility_warnings(model)


def model_from_state_space(system: Any, config: Config | None = None, *, name: str = "Model") -> KoopmanModel:
    """From a discrete system of scipy.signal or python-control, whose output is the whole of z."""
    if not all(hasattr(system, key) for key in ("A", "B", "C", "D", "dt")):
        raise InputError(
            f"the system must be a StateSpace (got {type(system).__name__}): convert it with to_ss()"
        )
    if not system.dt:
        raise InputError(
            "the system is continuous: make it discrete first, with the time between two updates"
        )
    a, b, c, d = (real_array(key, getattr(system, key)) for key in "ABCD")
    if d.any() or c.shape != a.shape or not np.isfinite(c).all() or np.linalg.matrix_rank(c) < len(c):
        raise InputError("the system's output must be the whole of z: C square and invertible, and D zero")
    in_z = np.linalg.solve(c.T, (c @ a).T).T
    return model_from_matrices(in_z, c @ b, config, Ts=None if system.dt is True else system.dt, name=name)
