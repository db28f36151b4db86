"""The controllers by name, and a saved choice of one."""

import difflib
from dataclasses import dataclass
from typing import Self

from kmpc_core.control.controllers.base import Controller
from kmpc_core.control.controllers.device_law import FixedLaw
from kmpc_core.control.controllers.energy import EnergyLaw
from kmpc_core.control.controllers.koopman import KoopmanMpc
from kmpc_core.control.controllers.own import OwnController, OwnLaw, inputs_of
from kmpc_core.errors import InputError, expect
from kmpc_core.inner_loop.interface import Mode
from kmpc_core.modelling.compatibility import model_mismatches
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.settings.config import Config, InputKind, expect_config
from kmpc_core.signals.entries import Entry

CONTROLLERS = {
    "kmpc-fast": "Fast K-MPC",
    "kmpc-paper": "The paper's K-MPC",
    "energy": "Energy law",
    "pi-tuned": "Tuned PI",
    "pi": "The paper's PI and PR",
    "ida-pbc": "IDA-PBC",
    "open-loop": "Open loop",
}
MODEL_INPUTS: dict[str, InputKind] = {"kmpc-paper": "duty", "kmpc-fast": "current"}
"""The controllers that need a model, and what its input must be."""

TUNING_SECTIONS = {
    "kmpc-fast": "fast_tuning",
    "kmpc-paper": "tuning",
    "energy": "energy",
    "pi-tuned": "pi_tuned",
    "pi": "pi",
    "ida-pbc": "ida_pbc",
}
"""The section of the configuration that tunes each controller."""

WITH_REACTIVE_POWER = ("kmpc-fast", "kmpc-paper", "energy", "pi-tuned")
"""The controllers that follow the reactive set-point, and cancel the input capacitor's current."""

OWN = "own"
"""What a user's own controller is recorded as."""

ALWAYS_LIMITED = ("kmpc-fast", "energy", "pi-tuned", OWN)

_INNER_LOOP_LAWS = {"open-loop": Mode.DUTY, "pi": Mode.PI, "pi-tuned": Mode.PI_TUNED, "ida-pbc": Mode.IDA_PBC}

AnyController = str | OwnController | type[OwnController]


def check_controller_name(name: str) -> None:
    if name not in CONTROLLERS:
        nearest = difflib.get_close_matches(name, list(CONTROLLERS), n=1, cutoff=0)[0]
        raise InputError(
            f"unknown controller {name!r}; did you mean {nearest!r}? Known: {', '.join(CONTROLLERS)}"
        )


def controller_for(model: KoopmanModel) -> str:
    return next(name for name, inputs in MODEL_INPUTS.items() if inputs == model.inputs)


@dataclass(frozen=True, eq=False, kw_only=True)
class Design(Entry):
    """A controller with its tuning (in `config`) and, for K-MPC, its own copy of the model."""

    controller: str
    model: KoopmanModel | None = None
    code: OwnController | None = None  # never saved

    @classmethod
    def of(cls, config: Config, controller: AnyController, model: KoopmanModel | None = None) -> Self:
        """From a controller's name, or from a user's own object or class."""
        expect_config(config)
        if model is not None:
            expect(model, KoopmanModel, "the model must be one KoopmanModel, such as identify returns")
        if isinstance(controller, str):
            check_controller_name(controller)
            return cls(name=controller, config=config, controller=controller, model=model)
        if not callable(getattr(controller, "step", None)):
            raise InputError(
                f"a controller is one of {', '.join(CONTROLLERS)}, or an object with a method "
                f"step(measurement) (got {type(controller).__name__})"
            )
        code = controller() if isinstance(controller, type) else controller
        return cls(
            name=str(getattr(code, "name", type(code).__name__)), config=config, controller=OWN, code=code
        )

    def __post_init__(self) -> None:
        if self.controller != OWN:
            check_controller_name(self.controller)
        if self.controller not in MODEL_INPUTS:
            object.__setattr__(self, "model", None)
        elif self.model is None:
            raise InputError(f"{self.controller} needs a model: identify one first")
        elif controller_for(self.model) != self.controller:
            raise InputError(
                f"model {self.model.name!r} is for {controller_for(self.model)}, not {self.controller}"
            )

    @property
    def inputs(self) -> InputKind:
        if self.code:
            return inputs_of(self.code)
        return "current" if self.controller == "energy" else MODEL_INPUTS.get(self.controller, "duty")

    @property
    def holds_code(self) -> bool:
        return self.code is not None or bool(self.model and self.model.own_observables)

    @property
    def limiter_on(self) -> bool:
        """Whether the current limiter is on in its runs."""
        return self.config.device.guard or self.config.simulator.as_board or self.controller in ALWAYS_LIMITED

    @property
    def mismatches(self) -> list[str]:
        """Why the model is not compatible with the settings."""
        return model_mismatches(self.model, self.config) if self.model else []

    def check_compatible(self, consequence: str) -> None:
        if mismatches := self.mismatches:
            raise InputError(f"{consequence}. {' '.join(mismatches)}")

    def build(self) -> Controller:
        """A fresh controller, ready for a run."""
        if self.code is not None:
            return OwnLaw(self.code, self.config)
        if self.controller == OWN:
            raise InputError(f"{self.name!r} was written in Python, and a session holds no code")
        if self.controller == "energy":
            return EnergyLaw(self.config)
        if self.model is None:
            return FixedLaw(self.config, _INNER_LOOP_LAWS[self.controller])
        return KoopmanMpc(self.model, self.config)
