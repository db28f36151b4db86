"""A model as a MATLAB struct: in a session, or as A and B that were made in MATLAB."""

import math
from os import PathLike
from pathlib import Path
from typing import Any

from kmpc_core.errors import InputError
from kmpc_core.files.mat_file import plain, read_raw
from kmpc_core.files.mat_struct import Struct
from kmpc_core.modelling.given_models import matching_dictionary, unfitted_statistics
from kmpc_core.modelling.lifting import Lifting
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.modelling.plausibility import with_plausibility_warnings
from kmpc_core.settings.config import Config, InputKind
from kmpc_core.settings.tuning import Observables


def model_fields(model: KoopmanModel) -> dict[str, Any]:
    copied = (
        "A",
        "B",
        "Ts",
        "observables",
        "inputs",
        "samples_per_period",
        "readout",
        "supply_rms",
        "bus_voltage",
    )
    statistics = ("residual_covariance", "regressor_factor", "condition", "warnings", "fitted_to")
    return {key: getattr(model, key) for key in copied + statistics} | {
        "dictionary": model.dictionary.model_dump(),
        "own_observables": list(model.own_observables),
    }


def read_inputs(item: Struct) -> InputKind:
    inputs = item.text("inputs", "duty")
    if inputs not in ("duty", "current"):
        raise InputError(f"{item.path}.inputs must be 'duty' or 'current'")
    return "duty" if inputs == "duty" else "current"


def read_model(item: Struct, *, name: str, config: Config, **origin: Any) -> KoopmanModel:
    """Only A and B are required. Without `dictionary`, their size tells which configured one they are for."""
    a, b = item.matrix("A"), item.matrix("B")
    samples = item.whole_number("samples_per_period", config.samples_per_period)
    if not 20 <= samples <= 400 or samples % 20:
        raise InputError(f"model {name!r}: samples_per_period must be a multiple of 20, up to 400")
    inputs = read_inputs(item)
    if "dictionary" in item:
        dictionary = item.struct("dictionary").settings(Observables)
    else:
        inputs, dictionary = matching_dictionary(a.shape, b.shape, config)
    own = dict.fromkeys(item.texts("own_observables"))
    lifting = Lifting(dictionary, samples, own)
    names = item.texts("observables")
    if set(names) == set(lifting.state_names) and names != lifting.state_names:
        raise InputError(
            f"model {name!r}: its observables must be in the order {', '.join(lifting.state_names)}"
        )
    defaults = unfitted_statistics(lifting)
    matrices: dict[str, Any] = {
        key: item.matrix(key) if key in item else value for key, value in defaults.items()
    }
    return KoopmanModel(
        name=name,
        config=config,
        A=a,
        B=b,
        Ts=item.number("Ts", 1 / (config.converter.frequency * lifting.updates)),
        dictionary=dictionary,
        inputs=inputs,
        samples_per_period=samples,
        condition=item.number("condition", math.nan),
        supply_rms=item.number("supply_rms", math.nan),
        bus_voltage=item.number("bus_voltage", math.nan),
        own_observables=own,
        warnings=tuple(item.texts("warnings")),
        fitted_to=tuple(item.texts("fitted_to")),
        **matrices,
        **origin,
    )


def load_model(path: str | PathLike[str], config: Config | None = None) -> KoopmanModel:
    """The model in a MAT-file that holds A and B, by themselves or as fields of one struct."""
    path = Path(path)
    variables = plain(read_raw(path))
    holders = [v for v in (variables, *variables.values()) if isinstance(v, dict) and {"A", "B"} <= v.keys()]
    try:
        if not holders:
            raise InputError("it holds no matrices A and B")
        if len(holders) > 1 and holders[0] is not variables:
            raise InputError("it holds several structs with A and B: save the wanted one alone")
        item = Struct(holders[0])
        return with_plausibility_warnings(
            read_model(item, name=item.text("name", path.stem), config=config or Config(), source=path.name)
        )
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
