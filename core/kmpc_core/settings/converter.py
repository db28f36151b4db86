"""The rig, what is asked of it, and the operating point that follows."""

import math
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from kmpc_core.errors import InputError
from kmpc_core.settings.declaration import Settings, setting
from kmpc_core.settings.modulation import Modulation, Topology
from kmpc_core.settings.si_prefixes import with_unit

MIN_CARRIERS_PER_PERIOD = 40
MAX_CARRIERS_PER_PERIOD = 50_000
_DIVIDER_TOLERANCE = 1e-3  # so that 33.3 kHz stands for a third of 100 kHz
_Values = TypeVar("_Values", float, NDArray[np.float64])
PARTS = (
    "supply_inductance",
    "supply_resistance",
    "supply_damping",
    "input_capacitance",
    "saturation",
    "saturation_current",
    "esr",
    "device_drop",
    "slow_leg_capacitance",
    "slow_leg_delay",
)
"""What the ideal converter lacks. The simulator uses them; the inner loop is told none, and estimates them."""


class Converter(Settings):
    """Design values of the single-phase boost rectifier. A controller may know no others."""

    supply_rms: float = setting(28.0, "Supply", "E/√2", "V", "Rms voltage of the AC supply.", ge=0.1, le=1e5)
    frequency: float = setting(50.0, "Frequency", "f", "Hz", "Frequency of the AC supply.", ge=1, le=5e3)
    inductance: float = setting(1e-3, "Inductance", "L", "H", "AC-side inductance.", ge=1e-9, le=10)
    resistance: float = setting(
        0.08, "Resistance", "r", "Ω", "Series resistance of inductor and switches.", ge=0, le=1e3
    )
    capacitance: float = setting(4560e-6, "Capacitance", "C", "F", "DC bus capacitance.", ge=1e-9, le=100)
    conductance: float = setting(0.01, "Conductance", "G", "S", "Resistive DC load.", ge=0, le=1e4)
    load_power: float = setting(
        25.0,
        "Load power",
        "P",
        "W",
        "Constant-power DC load. Negative: a source on the bus.",
        ge=-1e9,
        le=1e9,
    )
    topology: Topology = setting(
        "bipolar", "Topology", "", "", "A full bridge with bipolar or unipolar PWM, or a totem-pole."
    )
    switching_frequency: float = setting(
        20e3, "Carrier", "fsw", "Hz", "Frequency of the PWM carrier.", gt=0, le=2e6
    )
    control_frequency: float | None = setting(
        None,
        "Control frequency",
        "fc",
        "Hz",
        "Rate of the control interrupt: the carrier divided by a whole number. Empty: the carrier.",
        ge=1,
        le=2e6,
    )
    dead_time: float = setting(
        400e-9,
        "Dead time",
        "td",
        "s",
        "Time for which both switches of a leg are off around each edge.",
        ge=0,
    )
    supply_inductance: float = setting(
        0.0, "Supply inductance", "Ls", "H", "Inductance of the supply, before the terminals.", ge=0, le=10
    )
    supply_resistance: float = setting(
        0.0, "Supply resistance", "Rs", "Ω", "Resistance of the supply, before the terminals.", ge=0, le=1e3
    )
    supply_damping: float | None = setting(
        None, "Damping", "Rd", "Ω", "Resistor across the supply's inductance. Empty: none.", ge=1e-3, le=1e9
    )
    input_capacitance: float = setting(
        0.0, "Input capacitor", "Cin", "F", "Capacitor across the terminals.", ge=0, le=1
    )
    saturation: float = setting(
        1.0,
        "Saturation",
        "k",
        "",
        "Share of the inductance that is left at the saturation current.",
        ge=0.1,
        le=1,
    )
    saturation_current: float | None = setting(
        None,
        "Saturation current",
        "Ik",
        "A",
        "Current at which the inductance has fallen to that share. Empty: the current limit.",
        ge=1e-3,
        le=1e6,
    )
    esr: float = setting(0.0, "ESR", "Rc", "Ω", "Series resistance of the bus capacitor.", ge=0, le=1e3)
    device_drop: float = setting(
        0.0,
        "Forward drop",
        "Vf",
        "V",
        "Voltage across each of the two conducting semiconductors.",
        ge=0,
        le=1e3,
    )
    slow_leg_capacitance: float = setting(
        0.0,
        "Slow-leg capacitance",
        "Cs",
        "F",
        "Capacitance at the midpoint of a totem-pole's slow leg.",
        ge=0,
        le=1e-4,
    )
    slow_leg_delay: float = setting(
        0.0,
        "Slow-leg delay",
        "ts",
        "s",
        "Time that a totem-pole's slow leg takes to follow its gate signals.",
        ge=0,
        le=1e-3,
    )

    def changed(self, /, **values: Any) -> Self:
        """A checked copy. A new carrier keeps the divider, unless the control frequency is given too."""
        carrier = values.get("switching_frequency")
        if (
            self.control_frequency
            and isinstance(carrier, int | float)
            and carrier != self.switching_frequency
        ):
            values.setdefault("control_frequency", carrier / self.carriers_per_interrupt)
        return super().changed(**values)

    def _check_control_frequency(self) -> None:
        asked, nearest = self.control_frequency, self.interrupt_frequency
        if asked and abs(asked - nearest) > _DIVIDER_TOLERANCE * nearest:
            raise ValueError(
                f"control_frequency must be switching_frequency ({self.switching_frequency:g} Hz) "
                f"divided by a whole number; the nearest is {nearest:g} Hz"
            )
        if nearest / self.frequency < MIN_CARRIERS_PER_PERIOD:
            raise ValueError(
                f"control_frequency must be at least {MIN_CARRIERS_PER_PERIOD} times the supply frequency "
                f"(it is {nearest / self.frequency:.4g} times)"
            )

    @model_validator(mode="after")
    def _check_carrier(self) -> Self:
        carriers = self.switching_frequency / self.frequency
        if not MIN_CARRIERS_PER_PERIOD <= carriers <= MAX_CARRIERS_PER_PERIOD:
            raise ValueError(
                f"switching_frequency must be {MIN_CARRIERS_PER_PERIOD} to {MAX_CARRIERS_PER_PERIOD} "
                f"times the supply frequency (it is {carriers:.4g} times)"
            )
        self._check_control_frequency()
        if self.dead_time * self.switching_frequency > 0.1:
            raise ValueError("dead_time must be at most a tenth of the carrier period")
        fastest_rate = max(
            (self.resistance + self.supply_resistance + self.esr) / self.inductance,
            self.conductance / self.capacitance,
            1 / math.sqrt(self.inductance * self.capacitance),
        )
        if fastest_rate > self.switching_frequency:
            raise ValueError(
                f"the circuit's shortest time constant (L/r, C/G or √(LC): {with_unit(1 / fastest_rate, 's', 3)}) is "
                "shorter than a carrier period; raise inductance, capacitance or switching_frequency"
            )
        if self.device_drop > self.supply_peak / 8:
            raise ValueError("device_drop must be at most an eighth of the supply peak")
        if self.esr * abs(self.load_power) > self.supply_peak**2 / 20:
            raise ValueError("esr is too large for a bus that feeds this load_power")
        return self

    @property
    def carriers_per_interrupt(self) -> int:
        """The divider: carrier periods in a control period."""
        asked = self.control_frequency or self.switching_frequency
        fewer = max(int(self.switching_frequency / asked), 1)
        return min(fewer, fewer + 1, key=lambda divider: abs(self.switching_frequency / divider - asked))

    @property
    def interrupt_frequency(self) -> float:
        """How often (Hz) the inner loop runs."""
        return self.switching_frequency / self.carriers_per_interrupt

    @property
    def modulation(self) -> Modulation:
        return Modulation(self.topology, self.switching_frequency)

    @property
    def supply_peak(self) -> float:
        """E (V)."""
        return self.supply_rms * math.sqrt(2)

    @property
    def omega(self) -> float:
        """Angular frequency of the supply (rad/s)."""
        return 2 * math.pi * self.frequency


def optional_converter_setting(key: str, meaning: str) -> Any:
    """A converter setting declared again as optional, with the same unit and range."""
    info = Converter.info(key)
    limits = {
        bound: getattr(item, bound)
        for item in Converter.model_fields[key].metadata
        for bound in ("gt", "ge", "le")
        if hasattr(item, bound)
    }
    return setting(None, info.label, info.symbol, info.unit, meaning, **limits)


class Objective(Settings):
    """What the controller must achieve."""

    voltage: float = setting(48.0, "Set-point", "Vd", "V", "Wanted mean of the DC voltage.", gt=0, le=1e6)
    current_limit: float = setting(
        4.0, "Current limit", "Imax", "A", "Largest allowed magnitude of the AC current.", ge=1e-3, le=1e6
    )
    min_power_factor: float = setting(
        0.9, "Min. power factor", "PFmin", "", "Lowest power factor allowed at the current limit.", gt=0, le=1
    )
    reactive_power: float = setting(
        0.0,
        "Reactive power",
        "Q",
        "var",
        "Wanted at the supply; positive when the current lags.",
        ge=-1e9,
        le=1e9,
    )


@dataclass(frozen=True)
class OperatingPoint:
    """The steady state at unity power factor."""

    current: float  # Id (A), amplitude
    power: float  # taken by the DC loads (W)
    u1: float
    u2: float
    ripple: float  # amplitude of the bus ripple at twice the supply frequency (V)


def steady_current(converter: Converter, voltage: float) -> float:
    """Amplitude (A) of the in-phase current that holds the DC bus at `voltage` (V).

    It is the smaller root of the power balance  E I/2 = r I²/2 + G V² + P.
    """
    power = converter.conductance * voltage**2 + converter.load_power
    peak = converter.supply_peak
    discriminant = peak**2 - 8 * converter.resistance * power
    if discriminant < 0:
        raise InputError(
            f"no power balance: the loads take {power:.4g} W (load_power and conductance), but the supply "
            f"can deliver at most {peak**2 / (8 * converter.resistance):.4g} W through the resistance"
        )
    return 4 * power / (peak + math.sqrt(discriminant))  # this form also holds at r = 0


def operating_point(converter: Converter, voltage: float) -> OperatingPoint:
    """The steady state with the bus at `voltage` (V), or `InputError` if there is none."""
    if voltage <= converter.supply_peak:
        raise InputError(
            f"the voltage set-point ({voltage:.4g} V) must be above the supply peak "
            f"({converter.supply_peak:.4g} V): a boost rectifier cannot regulate below it"
        )
    current = steady_current(converter, voltage)
    power = converter.conductance * voltage**2 + converter.load_power
    return OperatingPoint(
        current=current,
        power=power,
        u1=(converter.supply_peak - converter.resistance * current) / voltage,
        u2=-converter.omega * converter.inductance * current / voltage,
        ripple=power / (2 * converter.omega * converter.capacitance * voltage),
    )


def power_at_current(converter: Converter, amplitude: float) -> float:
    """Power (W) that an in-phase sinusoidal current of `amplitude` (A) delivers to the bus."""
    return (converter.supply_peak - converter.resistance * amplitude) * amplitude / 2


def half_ripple(converter: Converter, voltage: _Values, duty: _Values) -> _Values:
    """How far (A) the switching ripple takes the current past its mean, with the bus at `voltage` (V)."""
    return converter.modulation.half_ripple(voltage, duty, converter.inductance)


def inductance_left(converter: Converter, current: _Values, current_limit: float) -> _Values:
    """The share of the inductance that saturation leaves at `current` (A)."""
    loading = (current / (converter.saturation_current or current_limit)) ** 2
    return 1 / (1 + (1 / converter.saturation - 1) * loading)
