"""A description of one collection or run, complete enough to hand to another process."""

import dataclasses
import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

from kmpc_core.control.controllers.base import Controller
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.controllers.collector import Collector
from kmpc_core.control.controllers.safe_collector import (
    PREPARATION_PERIODS,
    SafeCollector,
    check_room_to_excite,
)
from kmpc_core.control.controllers.survey import LISTENING_PERIODS, SURVEY_PERIODS, Probe, Survey
from kmpc_core.control.injection import Injection
from kmpc_core.control.live_settings import LiveSettings
from kmpc_core.control.on_board.compiling import placed
from kmpc_core.control.on_board.watcher import Watcher
from kmpc_core.errors import InputError
from kmpc_core.settings.config import MAX_SAMPLES, Config, InputKind
from kmpc_core.settings.converter import Converter
from kmpc_core.settings.envelope import Envelope
from kmpc_core.settings.scenario import Mismatch, Scenario
from kmpc_core.signals.entries import Origin
from kmpc_drivers.board.connection import Connection
from kmpc_drivers.board.hardware import HardwareDriver
from kmpc_drivers.board.hosting import HostingDriver
from kmpc_drivers.board.probe import BoardProbe, StartingProbe
from kmpc_drivers.driver import Driver

_COLLECTION_NOISE, _RUN_NOISE = 0, 1  # a run never meets the noise that its model was fitted to
_FREE_RUN_SETTLING_PERIODS = 50
_OPTIONAL_KEYS = ("topology", "control_frequency", "slow_leg_capacitance", "slow_leg_delay")


def _noise_stream(converter: Converter) -> int:
    """Keys that a plain bipolar bridge leaves at their defaults do not change its noise."""
    unused = {key for key in _OPTIONAL_KEYS if getattr(converter, key) == Converter.info(key).default}
    return zlib.crc32(converter.model_dump_json(exclude=unused).encode())


class Measuring(StrEnum):
    """The jobs of commissioning, in their order. On the simulator they meet the plant with its mismatch."""

    LISTENING = "listening"
    STARTING = "starting"
    SURVEYING = "surveying"
    COLLECTING = "collecting"


@dataclass(frozen=True)
class Job:
    """A run of `design`, or else a collection for a model. `inputs` says what u1 and u2 are."""

    config: Config
    design: Design | None = None
    inputs: InputKind = "duty"
    until_stopped: bool = False  # ignore the scenario, and run until told to stop
    speed: float | None = None  # of the simulator against the wall clock; None is as fast as possible
    most_samples: float = MAX_SAMPLES  # the room left in the session
    on_device: bool = False  # at `config.link.address`, rather than on the simulator
    armed: Envelope | None = None  # what the user was shown, if that came before the job
    measuring: Measuring | None = None
    on_board: bool = False  # the controller is offered to the board, whose firmware may yet hold none
    why_on_pc: str = ""  # for a controller that is made for the board
    injection: Injection | None = None

    @classmethod
    def collection(
        cls, config: Config, inputs: InputKind, speed: float | None = None, *, on_device: bool = False
    ) -> "Job":
        config = config.on_hardware() if on_device else config
        recipe = config.excitation.recipe or (
            "paper" if inputs == "duty" and not (config.device.guard or config.simulator.as_board) else "safe"
        )
        if recipe == "paper" and inputs == "current":
            raise InputError(
                "the paper's recipe excites the duty; kmpc-fast needs excitation.recipe = 'safe'"
            )
        if recipe == "safe":
            check_room_to_excite(config)
        if on_device:
            config.envelope.check_can_arm()
        return cls(
            config.changed(excitation={"recipe": recipe}), inputs=inputs, speed=speed, on_device=on_device
        )

    @classmethod
    def run(
        cls,
        design: Design,
        *,
        until_stopped: bool = False,
        speed: float | None = None,
        on_device: bool = False,
    ) -> "Job":
        design, on_board, why_on_pc = placed(design) if on_device else (design, False, "")
        config = design.config
        if until_stopped:
            settle = min(config.scenario.settle, _FREE_RUN_SETTLING_PERIODS / config.converter.frequency)
            config = config.changed(scenario={"settle": settle, "events": ()})
        unplayable = {key for e in config.scenario.timeline for key in e.changes} - {
            "load_power",
            "voltage",
            "reactive_power",
        }
        if on_device and unplayable:
            raise InputError(
                f"a run on a board can change only load_power and the set-points, not {', '.join(sorted(unplayable))}"
            )
        design = dataclasses.replace(design, config=config)
        if on_device:
            config.envelope.check_can_arm()
            design.check_compatible("nothing was energised")
        return cls(
            config,
            design,
            design.inputs,
            until_stopped=until_stopped,
            speed=speed,
            on_device=on_device,
            on_board=on_board,
            why_on_pc=why_on_pc,
        )

    def over_link(self, why: str) -> "Job":
        """The same run with its controller on the PC, after the board has turned it down."""
        assert self.design is not None
        design = dataclasses.replace(self.design, config=self.config.on_hardware())
        return dataclasses.replace(self, config=design.config, design=design, on_board=False, why_on_pc=why)

    @property
    def live_settings(self) -> LiveSettings:
        controller = self.design.controller if self.design else None
        return LiveSettings(self.config, self.armed or self.config.envelope, controller, self.on_device)

    @property
    def probing(self) -> bool:
        """Whether it takes the samples from before a run, which are not in step with the supply."""
        return self.measuring in (Measuring.LISTENING, Measuring.STARTING)

    @property
    def origin(self) -> Origin:
        return Origin.DEVICE if self.on_device else Origin.SIMULATOR

    @property
    def end_time(self) -> float:
        """When the job ends by the clock (s)."""
        return math.inf if self.until_stopped or self.design is None else self.config.scenario.duration

    @property
    def least_samples(self) -> float:
        """How many it takes, unless it is stopped or has to search for long."""
        config = self.config
        if self.design is not None:
            return config.scenario_samples
        if self.probing or self.measuring is Measuring.SURVEYING:
            return (LISTENING_PERIODS if self.probing else SURVEY_PERIODS) * config.samples_per_period
        periods = config.excitation.periods + config.excitation.test_periods
        return (
            periods + PREPARATION_PERIODS * (config.excitation.recipe == "safe")
        ) * config.samples_per_period

    def fraction_done(self, samples: int) -> float:
        return min(samples / self.least_samples, 1.0)

    @property
    def source(self) -> str:
        return self.config.link.board if self.on_device else f"simulator ({self.config.simulator.model})"

    def make_controller(self) -> Controller:
        if self.design is not None:
            return Watcher(self.design) if self.on_board else self.design.build()
        if self.probing:
            return Probe(self.config, starting=self.measuring is Measuring.STARTING)
        if self.measuring is Measuring.SURVEYING:
            return Survey(self.config)
        return (
            Collector(self.config)
            if self.config.excitation.recipe == "paper"
            else SafeCollector(self.config, self.inputs)
        )

    def make_driver(self, connect: Callable[..., Connection] = Connection) -> Driver:
        config, uneventful = self.config, Scenario(settle=0, events=())
        starting = self.measuring is Measuring.STARTING
        if self.on_board:
            return HostingDriver(config.on_hardware(), config.scenario, connect)
        if self.on_device:
            kind = StartingProbe if starting else BoardProbe if self.probing else HardwareDriver
            return kind(config, config.scenario if self.design else uneventful, connect)
        from kmpc_drivers.simulated import SimulatedDriver, SimulatedProbe, SimulatorThread  # loads numba

        noise = _RUN_NOISE
        if (
            self.design is None
        ):  # the events come only after identification, as does a known converter's mismatch
            mismatch = config.mismatch if self.measuring else Mismatch()
            config, noise = config.changed(mismatch=mismatch, scenario=uneventful), _COLLECTION_NOISE
        if self.probing:  # each attempt has noise of its own
            return SimulatedProbe(config, _noise_stream(config.converter), arming=starting)
        return (
            SimulatedDriver(config, noise)
            if self.speed is None
            else SimulatorThread(config, noise, self.speed)
        )
