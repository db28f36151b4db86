"""The whole configuration, and its TOML file."""

import math
import re
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import tomli_w
from pydantic import Field, ValidationError, model_validator

from kmpc_core.disk import decode_text
from kmpc_core.errors import InputError, expect
from kmpc_core.settings.converter import (
    Converter,
    Objective,
    OperatingPoint,
    half_ripple,
    operating_point,
    power_at_current,
)
from kmpc_core.settings.declaration import Settings, explain
from kmpc_core.settings.envelope import Envelope
from kmpc_core.settings.link import Link
from kmpc_core.settings.qualification import QualifyLimits
from kmpc_core.settings.reactive_power import reactive_current
from kmpc_core.settings.scenario import Mismatch, Scenario, Simulator
from kmpc_core.settings.si_prefixes import with_unit
from kmpc_core.settings.tuning import (
    Device,
    EnergyTuning,
    Excitation,
    FastObservables,
    FastTuning,
    IdaPbc,
    Observables,
    PiGains,
    TunedPi,
    Tuning,
)

InputKind = Literal["duty", "current"]
"""What u1 and u2 are the sine and cosine parts of: the duty ratio, or the current reference (A)."""
OBSERVABLE_SECTIONS: dict[InputKind, str] = {"duty": "observables", "current": "fast_observables"}

MAX_SAMPLES = 15_000_000  # keeps each variable of a session file under the MAT format's 2 GiB
MAX_DELAY_PERIODS = 3
# Of the limit. Given more, the optimiser swings u2 for power that a flat top cannot give, and rings a filter.
_MOST_REACTIVE_REFERENCE = 0.05
_MAX_FILE_BYTES = 1_000_000
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?m)(?:^|[\[{{,])(?:{_KEY_PART}\.){{100}}")
# Every release saves these, whatever their values. A file that someone typed holds only what they changed.
_ALWAYS_SAVED = {"converter", "objective", "simulator", "device", "tuning", "fast_tuning", "ida_pbc", "link"}

Range = tuple[float, float]


class Limits(NamedTuple):
    """Lower and upper limits that the predictive controller works within."""

    u1: Range
    u2: Range
    z1: Range
    z2: Range


class Config(Settings):
    """Every setting. Each section is a table of the TOML file, and every key is optional."""

    converter: Converter = Field(default_factory=Converter)
    objective: Objective = Field(default_factory=Objective)
    simulator: Simulator = Field(default_factory=Simulator)
    mismatch: Mismatch = Field(default_factory=Mismatch)
    scenario: Scenario = Field(default_factory=Scenario)
    device: Device = Field(default_factory=Device)
    excitation: Excitation = Field(default_factory=Excitation)
    observables: Observables = Field(default_factory=Observables)
    tuning: Tuning = Field(default_factory=Tuning)
    fast_observables: FastObservables = Field(default_factory=FastObservables)
    fast_tuning: FastTuning = Field(default_factory=FastTuning)
    energy: EnergyTuning = Field(default_factory=EnergyTuning)
    pi: PiGains = Field(default_factory=PiGains)
    pi_tuned: TunedPi = Field(default_factory=TunedPi)
    ida_pbc: IdaPbc = Field(default_factory=IdaPbc)
    link: Link = Field(default_factory=Link)
    qualify: QualifyLimits = Field(default_factory=QualifyLimits)

    def __init__(self, /, **sections: Any) -> None:
        try:
            super().__init__(**sections)
        except ValidationError as error:
            raise InputError(explain(error)) from None

    @model_validator(mode="after")
    def _check_sections_agree(self) -> Self:
        operating_point(self.converter, self.objective.voltage)
        for event in self.scenario.events:
            if event.voltage is not None:
                operating_point(self.converter, event.voltage)
        self._check_limits()
        self._check_timing()
        return self

    def _check_limits(self) -> None:
        for section, limits in (("tuning", self.limits("duty")), ("fast_tuning", self.limits("current"))):
            for name, (lower, upper) in limits._asdict().items():
                if lower > upper:
                    raise ValueError(
                        f"{section}: crossed limits: {name}_min ({lower:.4g}) is above {name}_max ({upper:.4g})"
                    )

    def _check_timing(self) -> None:
        try:
            plant = self.plant
        except InputError as error:
            raise ValueError(f"mismatch: {error}") from None
        if self.samples_per_period > plant.interrupt_frequency / plant.frequency:
            raise ValueError(
                "device.samples_per_period must not exceed the control periods in a supply period"
            )
        longest_delay = MAX_DELAY_PERIODS / self.converter.frequency
        delays = {
            "simulator.latency": self.simulator.latency,
            "link.latency": self.link.latency or 0.0,
            "tuning.delay": self.tuning.delay or 0.0,
            "fast_tuning.delay": self.fast_tuning.delay or 0.0,
        }
        for key, delay in delays.items():
            if delay > longest_delay:
                raise ValueError(
                    f"{key} must be at most {MAX_DELAY_PERIODS} supply periods ({with_unit(longest_delay, 's')})"
                )
        collection = (self.excitation.periods + self.excitation.test_periods) / self.converter.frequency
        lengths = {
            "scenario: settle plus duration": self.scenario.settle + self.scenario.duration,
            "excitation: periods plus test_periods": collection,
        }
        for what, seconds in lengths.items():
            if seconds > self.longest_run:
                raise ValueError(f"{what} is {seconds:g} s; a session holds at most {self.longest_run:g} s")

    @property
    def operating_point(self) -> OperatingPoint:
        return operating_point(self.converter, self.objective.voltage)

    @property
    def reactive_current(self) -> float:
        """Amplitude (A) of the cosine part of the inductor current that gives the wanted reactive power."""
        return reactive_current(self.converter, self.objective)

    @property
    def plant(self) -> Converter:
        """What the simulated converter really is. For the simulator only, never for a controller."""
        differences = self.mismatch.model_dump(exclude_none=True)
        return self.converter.changed(**differences) if differences else self.converter

    @property
    def samples_per_period(self) -> int:
        interrupts = self.converter.interrupt_frequency / self.converter.frequency
        return self.device.samples_per_period or min(100, 20 * int(interrupts / 40))

    @property
    def longest_run(self) -> float:
        """The run time (s) that fills a session."""
        return MAX_SAMPLES / (self.samples_per_period * self.converter.frequency)

    @property
    def guard_level(self) -> float:
        """The current (A) that the current limiter holds."""
        return self.objective.current_limit * (1 - self.device.guard_margin)

    def level_at(self, sine: float) -> float:
        """The mean current (A) whose design ripple reaches `guard_level`, at a phase with that sine."""
        rig, voltage = self.converter, self.objective.voltage
        ripple = half_ripple(rig, voltage, sine * rig.supply_peak / voltage)
        return max(self.guard_level - ripple * self.device.limit_includes_ripple, 0.0)

    @property
    def flat_level(self) -> float:
        """That level's mean (A), weighted as it adds to the fundamental of a flat-topped current."""
        return self.level_at(math.sqrt(2 / 3))

    @property
    def largest_sinusoid(self) -> float:
        """The amplitude (A) whose crest, with the design ripple, just reaches the limit."""
        return self.level_at(1.0) + self.objective.current_limit - self.guard_level

    @property
    def power_at_limit(self) -> float:
        """What a sinusoid at the current limit delivers to the bus (W)."""
        return power_at_current(self.converter, self.objective.current_limit)

    @property
    def scenario_samples(self) -> float:
        return (
            (self.scenario.settle + self.scenario.duration)
            * self.samples_per_period
            * self.converter.frequency
        )

    @property
    def link_latency(self) -> float:
        """The round trip (s) that a controller allows for over a link."""
        return self.link.latency or 1 / self.converter.frequency

    @property
    def set_points(self) -> list[float]:
        """The first (V), and those of the scenario."""
        return [self.objective.voltage, *(e.voltage for e in self.scenario.timeline if e.voltage)]

    @property
    def reactive_powers(self) -> list[float]:
        """The first reactive set-point (var), and those of the scenario."""
        later = (e.reactive_power for e in self.scenario.timeline if e.reactive_power is not None)
        return [self.objective.reactive_power, *later]

    @property
    def envelope(self) -> Envelope:
        """What a run under these settings may do. It covers the set-points of the scenario."""
        return Envelope.around(
            self.set_points, self.converter, self.objective, self.link, self.reactive_powers
        )

    def on_hardware(self) -> Self:
        """With what a board always gets: the current limiter, safe collection, and the link's delay in every design."""
        latency = self.link_latency
        return self.changed(
            device={"guard": True},
            excitation={"recipe": "safe"},
            simulator={"latency": latency, "as_board": True},
            observables=self.observables.for_delay(),
            tuning={"delay": max(self.tuning.delay or 0.0, latency)},
            fast_tuning={"delay": max(self.fast_tuning.delay or 0.0, latency)},
        )

    def on_board(self) -> Self:
        """The same for a controller on the board itself, which the link does not delay."""
        delay = None if self.is_on_hardware else self.fast_tuning.delay
        return self.on_hardware().changed(simulator={"latency": 0.0}, fast_tuning={"delay": delay})

    @property
    def is_on_hardware(self) -> bool:
        # A session of format 1 has no `as_board`.
        return self.device.guard and self.changed(simulator={"as_board": True}) == self.on_hardware()

    def observables_for(self, inputs: InputKind) -> Observables:
        return self.observables if inputs == "duty" else self.fast_observables

    def tuning_for(self, inputs: InputKind) -> Tuning:
        return self.tuning if inputs == "duty" else self.fast_tuning

    def derived_limits(self, inputs: InputKind) -> Limits:
        """The limits that follow from the objective, before any override."""
        limit, power_factor = self.objective.current_limit, self.objective.min_power_factor
        reactive = limit * math.sqrt(1 - power_factor**2)
        span = self.tuning_for(inputs).input_range
        if inputs == "current":
            # Limits on a current reference already bound the current, so z needs none.
            active, free = span * self.guard_level, (-math.inf, math.inf)
            reactive = min(reactive, _MOST_REACTIVE_REFERENCE * limit)
            return Limits((-active, active), (-reactive, reactive), free, free)
        point = self.operating_point
        loads = (self.converter.load_power, *(e.load_power or 0.0 for e in self.scenario.timeline))
        return Limits(
            (point.u1 - span, point.u1 + span),
            (point.u2 - span, point.u2 + span),
            (-limit * power_factor / 2, limit * power_factor / 2 if min(loads) < 0 else 0.0),
            (-reactive / 2, reactive / 2),
        )

    def limits(self, inputs: InputKind = "duty") -> Limits:
        """The limits in force: the tuning's overrides, else the derived ones.

        Those of the reactive current are counted from its target.
        """
        tuning, ranges = self.tuning_for(inputs), []
        centres = {"u2": self.reactive_current * (inputs == "current"), "z2": self.reactive_current / 2}
        for name, (lower, upper) in self.derived_limits(inputs)._asdict().items():
            low, high = getattr(tuning, f"{name}_min"), getattr(tuning, f"{name}_max")
            low, high, centre = (
                lower if low is None else low,
                upper if high is None else high,
                centres.get(name, 0.0),
            )
            ranges.append((low + centre, high + centre))
        return Limits(*ranges)

    def to_toml(self) -> str:
        sections = self.model_dump(exclude_none=True)
        return tomli_w.dumps({name: values for name, values in sections.items() if values})


def expect_config(config: object) -> None:
    expect(
        config, Config, "the settings must be a Config, such as Config(), load_config(path) or session.config"
    )


def as_saved(config: Config, sections: Mapping[str, Any]) -> Config:
    """`config`, which was read from `sections`, as the release that saved them ran it."""
    if sections.keys() >= _ALWAYS_SAVED and "flat_top" not in (sections.get("pi_tuned") or {}):
        return config.changed(pi_tuned={"flat_top": False})
    return config


def _toml_tables(text: str) -> dict[str, Any]:
    if _DEEP_KEY.search(text):  # the parser's time and memory grow with the square of a key's depth
        raise InputError("a key is nested too deeply: settings have the form section.key")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"it is not valid TOML: {str(error)[:200]}") from None
    except RecursionError:
        raise InputError("its arrays or tables are nested too deeply") from None
    except ValueError:  # Python refuses to convert thousands of digits
        longest = max(re.finditer(r"[\d_]+", text), key=lambda number: len(number[0]))
        line = text.count("\n", 0, longest.start()) + 1
        raise InputError(f"the number on line {line} is too large: it has {len(longest[0])} digits") from None


def load_config(path: str | PathLike[str], base: Config | None = None) -> Config:
    """Read a TOML file. Keys that it leaves out keep their value in `base`, or their default."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_FILE_BYTES + 1)
        if len(content) > _MAX_FILE_BYTES:
            raise InputError("a configuration file can be at most 1 MB")
        sections = _toml_tables(decode_text(content))
        return as_saved((base or Config()).changed(**sections), sections)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
