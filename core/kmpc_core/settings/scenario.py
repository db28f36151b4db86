"""What happens to the converter during a run: timed events, and a plant that differs from its design."""

from typing import Any, Literal, Self

from pydantic import model_validator

from kmpc_core.settings.converter import optional_converter_setting
from kmpc_core.settings.declaration import Settings, setting
from kmpc_core.settings.modulation import Topology

_FROM_THEN_ON = "New value from this time on."
_EVENT_KEYS = (
    "load_power, conductance, supply_rms, frequency, voltage (the set-point), "
    "reactive_power, dropout or phase_jump"
)
_REALLY = "What the simulated plant really has during runs. Empty: the design value."


class Event(Settings):
    """A change at a given time."""

    time: float = setting(..., "Time", "t", "s", "When the change happens, counted from t = 0.")
    load_power: float | None = optional_converter_setting("load_power", _FROM_THEN_ON)
    conductance: float | None = optional_converter_setting("conductance", _FROM_THEN_ON)
    supply_rms: float | None = setting(None, "Supply", "E/√2", "V", _FROM_THEN_ON, ge=0, le=1e5)
    frequency: float | None = optional_converter_setting("frequency", _FROM_THEN_ON)
    voltage: float | None = setting(None, "Set-point", "Vd", "V", _FROM_THEN_ON, gt=0, le=1e6)
    dropout: float | None = setting(
        None, "Dropout", "", "s", "The supply is zero for this long.", gt=0, le=1e4
    )
    phase_jump: float | None = setting(
        None, "Phase jump", "", "°", "The supply's phase jumps ahead by this much.", ge=-180, le=180
    )
    reactive_power: float | None = setting(None, "Reactive power", "Q", "var", _FROM_THEN_ON, ge=-1e9, le=1e9)

    @model_validator(mode="after")
    def _check_changes_something(self) -> Self:
        if not self.changes:
            raise ValueError(f"an event must set {_EVENT_KEYS}")
        return self

    @property
    def changes(self) -> dict[str, float]:
        return {key: value for key, value in self if key != "time" and value is not None}

    @property
    def end(self) -> float:
        """When it is over (s)."""
        return self.time + (self.dropout or 0.0)


class Scenario(Settings):
    """The experiment that a controller is judged on. The default is the paper's load pulse."""

    settle: float = setting(2.0, "Settling time", "", "s", "Run time before t = 0.", ge=0)
    duration: float = setting(0.5, "Duration", "", "s", "Run time after t = 0.", gt=0)
    events: tuple[Event, ...] = setting(
        (Event(time=0.034, load_power=100.0), Event(time=0.054, load_power=25.0)),
        "Events",
        "",
        "",
        f"Each has a time, and sets {_EVENT_KEYS}.",
        max_length=1000,
    )

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        for event in self.events:
            if event.time < 0:
                raise ValueError(f"an event's time must not be negative (got {event.time:g} s)")
        return self

    @property
    def timeline(self) -> list[Event]:
        """The events that fall within the run, earliest first."""
        return sorted((e for e in self.events if e.time < self.duration), key=lambda event: event.time)


class Mismatch(Settings):
    """How the simulated plant differs from its design values during runs, after identification."""

    supply_rms: float | None = optional_converter_setting("supply_rms", _REALLY)
    frequency: float | None = optional_converter_setting("frequency", _REALLY)
    inductance: float | None = optional_converter_setting("inductance", _REALLY)
    resistance: float | None = optional_converter_setting("resistance", _REALLY)
    capacitance: float | None = optional_converter_setting("capacitance", _REALLY)
    conductance: float | None = optional_converter_setting("conductance", _REALLY)
    load_power: float | None = optional_converter_setting("load_power", _REALLY)
    topology: Topology | None = optional_converter_setting("topology", _REALLY)
    switching_frequency: float | None = optional_converter_setting("switching_frequency", _REALLY)
    control_frequency: float | None = optional_converter_setting("control_frequency", _REALLY)
    dead_time: float | None = optional_converter_setting("dead_time", _REALLY)
    supply_inductance: float | None = optional_converter_setting("supply_inductance", _REALLY)
    supply_resistance: float | None = optional_converter_setting("supply_resistance", _REALLY)
    supply_damping: float | None = optional_converter_setting("supply_damping", _REALLY)
    input_capacitance: float | None = optional_converter_setting("input_capacitance", _REALLY)
    saturation: float | None = optional_converter_setting("saturation", _REALLY)
    saturation_current: float | None = optional_converter_setting("saturation_current", _REALLY)
    esr: float | None = optional_converter_setting("esr", _REALLY)
    device_drop: float | None = optional_converter_setting("device_drop", _REALLY)
    slow_leg_capacitance: float | None = optional_converter_setting("slow_leg_capacitance", _REALLY)
    slow_leg_delay: float | None = optional_converter_setting("slow_leg_delay", _REALLY)


def _harmonic(order: int) -> Any:
    meaning = f"Amplitude of the supply's harmonic of order {order}, as a fraction of the fundamental."
    return setting(0.0, f"Harmonic {order}", f"E{order}/E", "", meaning, ge=-0.2, le=0.2)


def _bandwidth(label: str, signal: str) -> Any:
    meaning = f"Corner of a first-order lag on the sensor of the {signal}. Empty: no lag."
    return setting(None, f"{label} bandwidth", "", "Hz", meaning, ge=1, le=1e10)


def _gain_error(label: str, signal: str) -> Any:
    meaning = f"Share by which the sensor of the {signal} reads too high."
    return setting(0.0, f"{label} gain error", "", "", meaning, ge=-0.5, le=0.5)


class Simulator(Settings):
    """The simulated converter and its sensors."""

    model: Literal["averaged", "switched"] = setting(
        "averaged", "Plant model", "", "", "Averaged over each carrier period, or switched edge by edge."
    )
    current_noise: float = setting(
        0.02, "Current noise", "σi", "A", "Standard deviation of the current sensors.", ge=0, le=1e4
    )
    voltage_noise: float = setting(
        0.04, "Voltage noise", "σv", "V", "Standard deviation of the voltage sensors.", ge=0, le=1e4
    )
    current_offset: float = setting(0.0, "Current offset", "", "A", "Offset of the AC current sensor.")
    voltage_offset: float = setting(0.0, "Voltage offset", "", "V", "Offset of the DC voltage sensor.")
    supply_offset: float = setting(0.0, "Supply offset", "", "V", "Offset of the supply voltage sensor.")
    current_gain_error: float = _gain_error("Current", "AC current")
    voltage_gain_error: float = _gain_error("Voltage", "DC voltage")
    supply_gain_error: float = _gain_error("Supply", "supply voltage")
    current_bandwidth: float | None = _bandwidth("Current", "AC current")
    voltage_bandwidth: float | None = _bandwidth("Voltage", "DC voltage")
    supply_bandwidth: float | None = _bandwidth("Supply", "supply voltage")
    word_length: int | None = setting(
        None,
        "Word length",
        "",
        "bits",
        "Resolution of the readings, over ±2.5 times the current limit and ±1.5 times the set-point. Empty: exact.",
        ge=6,
        le=32,
    )
    harmonic_3: float = _harmonic(3)
    harmonic_5: float = _harmonic(5)
    harmonic_7: float = _harmonic(7)
    initial_voltage: float | None = setting(
        None, "Initial voltage", "v(0)", "V", "Bus voltage at the start. Empty: the set-point.", gt=0, le=1e6
    )
    latency: float = setting(
        0.0, "Latency", "", "s", "Time from the end of a window to the new input taking effect.", ge=0
    )
    as_board: bool = setting(
        False, "As a board", "", "", "Adds a board's start-up from the diode-rectified bus, and its trips."
    )
    single_legs: bool = setting(
        True,
        "Single legs",
        "",
        "",
        "The simulated board drives each switch of a totem-pole. Off: it takes only a duty and a gate enable.",
    )
    seed: int = setting(
        0, "Seed", "", "", "Fixes the excitation and the sensor noise exactly.", ge=0, le=2**32 - 1
    )
