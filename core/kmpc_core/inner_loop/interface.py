"""What passes between the PC and the inner loop: set-up and commands one way, samples and faults the other."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum, IntFlag
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from kmpc_core.settings.config import Config
from kmpc_core.settings.converter import Converter
from kmpc_core.settings.envelope import Envelope
from kmpc_core.settings.link import Link
from kmpc_core.settings.modulation import Topology
from kmpc_core.settings.tuning import PiGains

# Columns of a block of samples.
T, I, V, VAC, MU, I_LOAD, U1, U2, FLAGS = range(9)  # noqa: E741
SAMPLE_COLUMNS = 9
_TOPOLOGY_UNIT = 32  # its two bits follow those of `Option`

LEAD = 4  # samples before a run's first one at which it is announced
FLAT_TOP = 1.26  # the fundamental of a nearly square current, over its peak


class Mode(IntEnum):
    """The law that makes the duty each carrier period."""

    DUTY = 0  # mu = u1 sin + u2 cos
    CURRENT = 1  # u1 sin + u2 cos is the fundamental of a current reference
    PI = 2
    PI_TUNED = 3
    IDA_PBC = 4


class Flag(IntFlag):
    """What held at a sample."""

    GATES_ON = 1
    LOCKED = 2
    LIMITING = 4  # the current limiter changed the duty or flattened the crest since the previous sample
    BUS_LOW = 8  # the bus was below the supply, so nothing could limit the current
    GAP = 16  # the sample was lost on the link


class Option(IntFlag):
    """Switches of the inner loop. With none, it behaves as it does for a PC of an earlier release."""

    PI_FLAT_TOP = 1
    NO_INDUCTANCE_ESTIMATION = 2
    NO_DEAD_TIME_COMPENSATION = 4
    NO_CURRENT_SENSOR_COMPENSATION = 8
    NO_VOLTAGE_SENSOR_COMPENSATION = 16
    ACTIVE_FIRST = 128  # at the limit, the reactive current gives way


class Fault(IntEnum):
    """Why the board switched the gates off. It stays latched until the next arming."""

    NONE = 0
    BUS_COLLAPSED = 1
    LOCK_LOST = 2
    OVERCURRENT = 3
    OVERVOLTAGE = 4
    WATCHDOG = 5
    NOT_A_NUMBER = 6
    CURRENT_STUCK = 7
    VOLTAGE_STUCK = 8
    SUPPLY_STUCK = 9
    WRONG_POLARITY = 10
    NO_RESPONSE = 11
    SOFT_START_FAILED = 12
    CONTROLLER_STALLED = 13
    DEADLINE_MISSED = 14
    GATE_DRIVER = 15
    OVERTEMPERATURE = 16

    @property
    def message(self) -> str:
        return _FAULT_MESSAGES[self]


PULSE_FAULTS = (Fault.WRONG_POLARITY, Fault.NO_RESPONSE)
NO_LOCK = "the PLL did not lock: the supply is missing, noisy or far from its design frequency"
_FAULT_MESSAGES = {
    Fault.NONE: "",
    Fault.BUS_COLLAPSED: "the DC bus collapsed below half the supply peak",
    Fault.LOCK_LOST: "the PLL lost its lock on the supply",
    Fault.OVERCURRENT: "the current passed its trip level",
    Fault.OVERVOLTAGE: "the DC voltage passed its trip level",
    Fault.WATCHDOG: "the board's watchdog heard nothing from the PC for four supply periods",
    Fault.NOT_A_NUMBER: "a sensor gave NaN or an infinite value",
    Fault.CURRENT_STUCK: "the current sensor is stuck",
    Fault.VOLTAGE_STUCK: "the DC voltage sensor is stuck",
    Fault.SUPPLY_STUCK: "the supply voltage sensor is stuck",
    Fault.WRONG_POLARITY: "the polarity check failed: the bridge polarity, or the current sensor's sign, is wrong",
    Fault.NO_RESPONSE: "the polarity check saw no current: check the gate drivers, the current sensor and its gain",
    Fault.SOFT_START_FAILED: "the soft start did not reach the set-point within the current limit",
    Fault.CONTROLLER_STALLED: "the controller on the board gave no input for five updates: "
    "the processor is too slow or too busy for it, or the model has diverged",
    Fault.DEADLINE_MISSED: "the board's interrupt missed its deadline: the processor is too slow for the carrier, "
    "or another interrupt blocks it",
    Fault.GATE_DRIVER: "a gate driver reported a fault",
    Fault.OVERTEMPERATURE: "the board reported overtemperature",
}


def fault_in_words(fault: Fault, measured_inductance: float, setup: "InnerLoopSetup") -> str:
    """With what the start-up pulses measured (H), if they moved the current at all."""
    if fault is not Fault.NO_RESPONSE or not measured_inductance > 0:
        return fault.message
    return (
        f"the start-up pulses measured an inductance of {measured_inductance * 1e3:.2g} mH, where the settings have "
        f"{setup.inductance * 1e3:.3g} mH: correct the inductance, or the gain of the current sensor"
    )


class Command(NamedTuple):
    """An input, tagged with the window at whose start it takes effect."""

    window: int
    mode: Mode
    u1: float
    u2: float
    voltage: float  # set-point (V), for the laws that run in the inner loop


@dataclass(frozen=True)
class InnerLoopSetup:
    """The design values and gains that the inner loop works with, in SI units."""

    samples_per_period: int
    samples_per_window: int
    supply_peak: float
    omega: float
    inductance: float
    resistance: float
    dead_time: float
    polarity: int
    guard: bool
    guard_level: float
    nominal_current: float
    voltage_kp: float
    voltage_ki: float
    current_kp: float
    current_kr: float
    ida_current: float  # 0 takes it from the measured load
    # A board alone has trips and calibrates its sensors; the plain simulator's inner loop has neither.
    trip_current: float
    trip_voltage: float
    current_gain: float
    current_offset: float
    voltage_gain: float
    voltage_offset: float
    supply_gain: float
    supply_offset: float
    load_gain: float
    load_offset: float
    lowest_voltage: float  # of the set-point; 0 is no bound
    highest_voltage: float
    ripple_on_top: bool  # the current limiter holds the mean over a carrier period, not the peak
    capacitance: float  # 0 if it is not known
    options: Option
    topology: Topology
    carrier_frequency: float

    def words(self) -> NDArray[np.float32]:
        """As in a frame. The last tells a board which faults this PC knows."""
        values = dict(vars(self))
        values["guard"] = values.pop(
            "carrier_frequency"
        )  # a board's limiter is always on, so that word is free
        values["options"] += _TOPOLOGY_UNIT * get_args(Topology).index(values.pop("topology"))
        return np.array([*values.values(), max(Fault)], dtype=np.float32)

    def within(self, envelope: Envelope) -> "InnerLoopSetup":
        """With the trips and the range of the set-point taken from `envelope`."""
        return replace(self, **_envelope_fields(envelope))

    def uncalibrated(self) -> "InnerLoopSetup":
        """For the simulator, whose sensors are not those that the link's gains and offsets correct."""
        return replace(self, **_calibration(Link()))


def _calibration(link: Link) -> dict[str, Any]:
    return {key: value for key, value in link if key.endswith(("_gain", "_offset"))}


def _envelope_fields(envelope: Envelope) -> dict[str, Any]:
    return {name: value for name, value in vars(envelope).items() if name.endswith(("_voltage", "_current"))}


_LEAST_SHARE = (
    0.2  # of the total inductance, including the grid, so that the start-up pulses still move the current
)
# On the paper's rig. The sinusoidal gains follow a load sooner, so the soft start and collections use them too.
_PAPER_GAINS = PiGains(voltage_kp=1.0, voltage_ki=2.0, current_kp=0.04, current_kr=4.0)
_SINUSOIDAL_GAINS = PiGains(voltage_kp=2.1, voltage_ki=90.0, current_kp=0.12, current_kr=4.0)
_FLAT_TOP_GAINS = _SINUSOIDAL_GAINS.changed(voltage_kp=1.1, voltage_ki=20.0)


def _scaled(gains: PiGains, config: Config) -> dict[str, float]:
    """The gains of the paper's rig, scaled to this one.

    The voltage loop keeps its crossover and its integral corner as fractions of the supply frequency.
    The current loop keeps its crossover and its resonant corner as fractions of the control frequency.
    """

    def scales(rig: Converter, voltage: float) -> dict[str, float]:
        outer = rig.capacitance * voltage * rig.frequency / rig.supply_peak
        inner = rig.inductance * rig.interrupt_frequency / voltage
        return {
            "voltage_kp": outer,
            "voltage_ki": outer * rig.frequency,
            "current_kp": inner,
            "current_kr": inner * rig.interrupt_frequency / rig.frequency,
        }

    ours, papers = scales(config.converter, config.objective.voltage), scales(Converter(), 48.0)
    return {key: gain * ours[key] / papers[key] for key, gain in gains}


def scaled_gains(config: Config, mode: Mode) -> dict[str, float]:
    """What the empty gains of `pi` or `pi-tuned` stand for."""
    if mode is Mode.PI:
        return _scaled(_PAPER_GAINS, config)
    return _scaled(_FLAT_TOP_GAINS if config.pi_tuned.flat_top else _SINUSOIDAL_GAINS, config)


def _gains(defaults: PiGains, typed: PiGains, config: Config) -> dict[str, Any]:
    return _scaled(defaults, config) | typed.model_dump(include=set(PiGains.model_fields), exclude_none=True)


def with_flat_top(setup: InnerLoopSetup, config: Config) -> InnerLoopSetup:
    """For a run of `pi-tuned` that may flatten the current's crest."""
    gains = _gains(_FLAT_TOP_GAINS, config.pi_tuned, config)
    return replace(setup, options=setup.options | Option.PI_FLAT_TOP, **gains)


def for_soft_start(setup: InnerLoopSetup, config: Config) -> InnerLoopSetup:
    """Undoes `with_flat_top`, whose slower integral would let a lightly loaded bus overshoot."""
    if Option.PI_FLAT_TOP not in setup.options:
        return setup
    gains = _gains(_SINUSOIDAL_GAINS, config.pi_tuned, config)
    return replace(setup, options=setup.options & ~Option.PI_FLAT_TOP, **gains)


def _options(config: Config) -> Option:
    device = config.device
    return Option(
        Option.ACTIVE_FIRST
        + Option.NO_INDUCTANCE_ESTIMATION * (not device.inductance_estimation)
        + Option.NO_DEAD_TIME_COMPENSATION * (not device.dead_time_compensation)
        + Option.NO_CURRENT_SENSOR_COMPENSATION * (not device.current_sensor_compensation)
        + Option.NO_VOLTAGE_SENSOR_COMPENSATION * (not device.voltage_sensor_compensation)
    )


def inner_loop_setup(
    config: Config, mode: Mode, updates_per_period: int = 1, *, guard: bool = False
) -> InnerLoopSetup:
    """The set-up for running in `mode`. It reads design values only."""
    rig, current = config.converter, config.operating_point.current
    defaults, typed = (_PAPER_GAINS, config.pi) if mode is Mode.PI else (_SINUSOIDAL_GAINS, config.pi_tuned)
    in_series = not rig.input_capacitance
    return InnerLoopSetup(
        samples_per_period=config.samples_per_period,
        samples_per_window=config.samples_per_period // updates_per_period,
        supply_peak=rig.supply_peak,
        omega=rig.omega,
        inductance=max(rig.inductance, _LEAST_SHARE * (rig.inductance + rig.supply_inductance * in_series)),
        resistance=rig.resistance,
        dead_time=rig.dead_time,
        polarity=config.device.bridge_polarity,
        guard=guard
        or config.device.guard
        or config.simulator.as_board
        or mode in (Mode.CURRENT, Mode.PI_TUNED),
        guard_level=config.guard_level,
        nominal_current=current,
        ripple_on_top=not config.device.limit_includes_ripple,
        capacitance=rig.capacitance,
        options=_options(config),
        topology=rig.topology,
        carrier_frequency=rig.switching_frequency,
        ida_current=0.0 if config.ida_pbc.follow_load else config.ida_pbc.current or current,
        **_envelope_fields(config.envelope),
        **_calibration(config.link),
        **_gains(defaults, typed, config),
    )


def windows_in(delay: float, config: Config, updates_per_period: int) -> int:
    """How many whole windows cover a delay (s)."""
    window = 1 / (config.converter.frequency * updates_per_period)
    return math.ceil(delay / window - 1e-9)
