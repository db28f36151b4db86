"""The settings of data collection, identification and the controllers."""

from typing import Any, Literal, Self

from pydantic import model_validator

from kmpc_core.settings.declaration import Settings, setting

_MAX_WEIGHT = 1e12


class Excitation(Settings):
    """The random inputs that a model is identified from."""

    recipe: Literal["safe", "paper"] | None = setting(
        None,
        "Recipe",
        "",
        "",
        "safe grows the excitation to what the limits allow; paper uses a fixed amplitude. "
        "Empty: paper for kmpc-paper with the current limiter off, otherwise safe.",
    )
    amplitude: float = setting(
        0.1, "Amplitude", "Δu", "", "Half-width of the uniform noise on u in the paper's recipe.", gt=0, le=1
    )
    periods: int = setting(400, "Training length", "K", "periods", "Supply periods of training data.", ge=20)
    test_periods: int = setting(
        100, "Test length", "", "periods", "Further supply periods, held out for validation.", ge=0
    )


class Observables(Settings):
    """The dictionary that lifts samples to z, and how it is fitted. The defaults follow the paper."""

    dictionary: Literal["dynamic", "static"] = setting(
        "dynamic",
        "Dictionary",
        "",
        "",
        "dynamic averages over a window; static takes i and v at one instant, for comparison only.",
    )
    window: Literal["period", "half-period"] = setting(
        "period", "Window", "", "", "Span of the harmonic averages."
    )
    updates_per_period: Literal[1, 2, 4, 5, 10, 20] = setting(
        1, "Updates a period", "T/Ts", "", "How often z is computed and u can change."
    )
    inverse_voltage: bool = setting(True, "Mean of 1/v", "<1/v>0", "", "Captures the constant-power load.")
    dc_current: bool = setting(False, "DC current", "<i>0", "", "Adds the mean of the AC current.")
    highest_harmonic: Literal[1, 3, 5, 7] = setting(
        1,
        "Harmonics up to",
        "h",
        "",
        "Adds odd harmonics of i up to this order, and even ones of v below it.",
    )
    products: bool = setting(False, "Products", "zi·zj", "", "Adds the six products of z1, z2 and z3.")
    delays: int = setting(0, "Delays of z", "", "", "Earlier values of z kept in the state.", ge=0, le=5)
    input_delays: int = setting(0, "Delays of u", "", "", "Earlier inputs kept in the state.", ge=0, le=20)
    phase_inputs: bool = setting(
        False,
        "Inputs by phase",
        "u·cos2θ, u·sin2θ",
        "",
        "An input moves more power at the crest than at a zero crossing; this lets the model represent that. "
        "It takes effect from 5 updates a period.",
    )
    constant: bool = setting(False, "Constant", "1", "", "Adds a constant, which makes the model affine.")
    ridge: float = setting(
        0.0, "Ridge", "λ", "", "Penalty on the scaled coefficients; 0 is plain least squares.", ge=0, le=1e3
    )

    def for_delay(self) -> Self:
        """Answering a period late needs the previous z and a constant in the paper's model."""
        return self.changed(delays=max(self.delays, 1), constant=True)


def _redeclared(parent: type[Settings], key: str, default: Any, unit: str | None = None) -> Any:
    """The parent's setting with another default."""
    info = parent.info(key)
    field = setting(default, info.label, info.symbol, info.unit if unit is None else unit, info.meaning)
    field.metadata = list(parent.model_fields[key].metadata)
    return field


class FastObservables(Observables):
    """The dictionary for recordings whose input is the current reference, as kmpc-fast needs."""

    window: Literal["period", "half-period"] = _redeclared(Observables, "window", "half-period")
    updates_per_period: Literal[1, 2, 4, 5, 10, 20] = _redeclared(Observables, "updates_per_period", 10)
    inverse_voltage: bool = _redeclared(Observables, "inverse_voltage", False)
    input_delays: int = _redeclared(Observables, "input_delays", 5)
    phase_inputs: bool = _redeclared(Observables, "phase_inputs", True)
    constant: bool = _redeclared(Observables, "constant", True)


def _state_weight(default: float, index: int, what: str) -> Any:
    return setting(
        default, f"Q: {what}", f"q{index}", "", f"Weight on the error of z{index}.", ge=0, le=_MAX_WEIGHT
    )


def _move_weight(default: float, index: int) -> Any:
    return setting(
        default, f"R: Δu{index}", f"r{index}", "", f"Weight on changes of u{index}.", ge=0, le=_MAX_WEIGHT
    )


def _limit(name: str, side: str, unit: str, source: str) -> Any:
    meaning = f"{side.capitalize()} limit on {name}. Empty: follows from {source}."
    return setting(
        None, f"{name} {'min' if side == 'lower' else 'max'}", name, unit, meaning, ge=-1e6, le=1e6
    )


class Tuning(Settings):
    """Weights and limits of the predictive controller. The defaults follow the paper."""

    q1: float = _state_weight(0.0, 1, "active current")
    q2: float = _state_weight(1.0, 2, "reactive current")
    q3: float = _state_weight(1.0, 3, "voltage")
    q4: float = _state_weight(0.0, 4, "1/voltage")
    r1: float = _move_weight(0.1, 1)
    r2: float = _move_weight(0.1, 2)
    horizon: int = setting(3, "Horizon", "Np", "steps", "Steps that the controller looks ahead.", ge=1, le=40)
    input_range: float = setting(
        0.1, "Input range", "±Δu", "", "How far each input may leave its nominal value.", gt=0, le=2
    )
    u1_min: float | None = _limit("u1", "lower", "", "the nominal input and its range")
    u1_max: float | None = _limit("u1", "upper", "", "the nominal input and its range")
    u2_min: float | None = _limit("u2", "lower", "", "the nominal input and its range")
    u2_max: float | None = _limit("u2", "upper", "", "the nominal input and its range")
    z1_min: float | None = _limit("z1", "lower", "A", "the current limit and minimum power factor")
    z1_max: float | None = _limit("z1", "upper", "A", "the current limit and minimum power factor")
    z2_min: float | None = _limit("z2", "lower", "A", "the current limit and minimum power factor")
    z2_max: float | None = _limit("z2", "upper", "A", "the current limit and minimum power factor")
    delay: float | None = setting(
        None,
        "Stated delay",
        "",
        "s",
        "Delay to allow for, rounded up to whole updates. "
        "Empty: none for kmpc-paper on the simulator, otherwise the latency of the simulator or link.",
        ge=0,
    )
    adapt: bool = setting(False, "Adapt online", "", "", "Updates the model recursively while running.")
    memory: float = setting(
        200.0,
        "Memory",
        "1/(1−λ)",
        "updates",
        "How many informative updates adaptation remembers.",
        ge=10,
        le=1e6,
    )
    solver: Literal["quadprog", "daqp"] = setting("quadprog", "QP solver", "", "", "Back end for the QP.")

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if not any((self.q1, self.q2, self.q3, self.q4)):
            raise ValueError("at least one of the weights q1 to q4 must be above zero")
        return self


class FastTuning(Tuning):
    """Tuning of kmpc-fast. Its weights are per unit and its inputs are in amperes, so it suits any rig."""

    q2: float = _redeclared(Tuning, "q2", 4.0)
    r1: float = _redeclared(Tuning, "r1", 7.0)
    r2: float = _redeclared(Tuning, "r2", 10.0)
    horizon: int = _redeclared(Tuning, "horizon", 10)
    input_range: float = setting(
        1.26,
        "Input range",
        "",
        "",
        "Largest fundamental, as a multiple of the current limiter's level. Above 1 the crest is flattened.",
        gt=0,
        le=1.27,
    )
    observer_speed: float = setting(
        20.0,
        "Observer speed",
        "",
        "",
        "How fast the load estimate follows a change. Higher passes more noise.",
        ge=1e-3,
        le=100,
    )


def _gain(label: str, symbol: str, unit: str, what: str) -> Any:
    return setting(None, label, symbol, unit, f"{what} Empty: scaled from the paper's rig.", ge=0, le=1e9)


class PiGains(Settings):
    """Gains of the cascade of a PI voltage loop and a proportional-resonant current loop."""

    voltage_kp: float | None = _gain("Voltage Kp", "Kv,p", "A/V", "Proportional gain of the voltage loop.")
    voltage_ki: float | None = _gain("Voltage Ki", "Kv,i", "A/(V·s)", "Integral gain of the voltage loop.")
    current_kp: float | None = _gain("Current Kp", "Ki,p", "1/A", "Proportional gain of the current loop.")
    current_kr: float | None = _gain("Current Kr", "Ki,r", "1/A", "Resonant gain of the current loop.")


class TunedPi(PiGains):
    """The same cascade with a filtered bus voltage, anti-windup and the current limiter."""

    flat_top: bool = setting(
        True,
        "Flat-topped current",
        "",
        "",
        "Lets the current's crest flatten at the limit, for up to 26% more power. Off, the current stays "
        "sinusoidal and the empty gains are higher, as in earlier releases. Their firmware ignores it.",
    )


class EnergyTuning(Settings):
    """The energy law, which needs no data."""

    response: float = setting(
        0.26,
        "Response",
        "",
        "periods",
        "Time over which an error in the stored energy is corrected.",
        ge=0.1,
        le=50,
    )
    load_window: float = setting(
        0.43,
        "Load window",
        "",
        "periods",
        "The load power is estimated by a straight-line fit over this time.",
        ge=0.1,
        le=2,
    )
    integral_time: float = setting(
        5.0,
        "Integral time",
        "",
        "periods",
        "Time constant of the slow integral action on the mean bus voltage.",
        ge=1,
        le=1e4,
    )


class IdaPbc(Settings):
    """The passivity-based baseline."""

    current: float | None = setting(
        None,
        "Fixed amplitude",
        "Id",
        "A",
        "Current amplitude in the law. Empty: the amplitude at the operating point.",
        gt=0,
    )
    follow_load: bool = setting(
        False, "Id from the load", "", "", "Takes Id from the power balance of the measured load current."
    )


def _compensator(label: str, help_text: str) -> Any:
    return setting(True, label, "", "", f"{help_text} Switch it off only to diagnose a converter.")


class Device(Settings):
    """The inner loop, which runs once in each control period."""

    samples_per_period: int | None = setting(
        None,
        "Samples a period",
        "N",
        "",
        "A multiple of 20. Empty: 100, or fewer on a slow carrier.",
        ge=20,
        le=400,
        multiple_of=20,
    )
    bridge_polarity: Literal[1, -1] = setting(
        1,
        "Bridge polarity",
        "",
        "",
        "−1 for a bridge wired so that a positive duty opposes the plant equation.",
    )
    guard: bool = setting(
        False,
        "Current limiter",
        "",
        "",
        "The current limiter clamps the duty so that the current stays within its limit. "
        "Always on for kmpc-fast, energy, pi-tuned, safe collection and hardware.",
    )
    guard_margin: float = setting(
        0.025, "Limiter margin", "", "", "Fraction of the current limit kept free for noise.", ge=0, le=0.5
    )
    limit_includes_ripple: bool = setting(
        True,
        "Limit includes ripple",
        "",
        "",
        "The limit and the reported peak count the switching ripple. Off: they count the mean over a carrier period.",
    )
    inductance_estimation: bool = _compensator(
        "Inductance estimation",
        "Tracks the inductance and its saturation with a small dither of the current.",
    )
    dead_time_compensation: bool = _compensator(
        "Dead-time compensation", "Estimates and cancels the dead time and the semiconductors' voltage drop."
    )
    current_sensor_compensation: bool = _compensator(
        "Current sensor compensation", "Removes the current sensor's offset and delay."
    )
    voltage_sensor_compensation: bool = _compensator(
        "Voltage sensor compensation", "Removes the switching ripple that fast voltage sensors catch."
    )
