"""The converter's three equations, written in the measured signals and linear in what is unknown.

inductor:  μ v = g vac − dλ(i)/dt − r i − dead time − drops
bus:       g vac i − losses = d/dt (C v²/2 + the inductor's energy) + G v² + P
supply:    vac = e − Rs i − Ls di/dt, where the amplitude of e holds
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kmpc_core.arrays import Array
from kmpc_core.estimation.regression import INSTRUMENTS, PHASE, Equations, Figure, Unknown, smoothed
from kmpc_core.inner_loop.interface import Flag
from kmpc_core.settings.modulation import Modulation
from kmpc_core.signals.entries import Origin
from kmpc_core.signals.recording import Waveforms

Known = Mapping[str, float]
MOST_SAMPLES = 60_000  # of each recording
TOO_LITTLE = "too little to estimate from: the data need more whole periods with the gates on"
_SMALL_STEP, _AROUND_STEP = 0.02, range(-1, 4)  # of the current limit; in samples
_CLEAR_KINK, _LEAST_KINK = 5.0, 0.005  # of the duty's usual second difference; of the duty
_EXACT_DUTY = 1e-4  # a duty that is this close to a sinusoid in each period comes from no loop
_EDGE_BLUR = 0.015  # of the current limit
_LEAST_BEND = 0.1  # a smaller loss of inductance at the limit may be the bridge's errors in disguise
# No model has the exact shape of the bridge's and the sensors' errors. What it lacks repeats in each period.
_SHAPE_ERRORS = {
    f"{wave.__name__} {order}": (wave, order) for order in (1, 3, 5, 7) for wave in (np.sin, np.cos)
}
_SHAPE_TOLERANCE = 0.03  # of those errors, in each harmonic
_STEADY_PERIODS = 45
_EDGE_POWER = 6
_LEAST_SPREAD = 0.02  # of the largest ripple
_CROSSING_PERIODS = 4  # of the control: all switches open, the soft start, and the duty's own delay
_DERIVATIVE_REACH = 2  # samples
_RIPPLE_TOLERANCE = 0.15
_SENSOR_LAG = 0.006  # of a period: how far the timing of two signals usually differs


class Scales(NamedTuple):
    """The size of a converter, in SI units."""

    supply_peak: float
    frequency: float
    bus: float
    current: float  # the limit
    modulation: Modulation
    control: float  # the control frequency
    skips_crossings: bool | None = None  # by default, if the modulation has a slow leg
    priors: tuple[tuple[str, Figure], ...] = ()  # coefficients of the inductor's equation, from other data

    @property
    def carrier(self) -> float:
        return self.modulation.carrier

    @property
    def omega(self) -> float:
        return 2 * math.pi * self.frequency


class Ripple(NamedTuple):
    """Phasors at twice the supply frequency."""

    charging: Array  # W/F
    power: Array  # W
    dead_time_power: Array  # W/s


class Means(NamedTuple):
    charging: Array  # W/F
    squares: Array  # of the bus (V²)
    power: Array  # W


def _without_drift(periods: Array) -> Array:
    """A real supply wanders by more than a converter moves it, but slowly."""
    parts = np.array_split(periods, max(len(periods) // _STEADY_PERIODS, 1))
    return np.concatenate([part - (np.nanmean(part) if np.isfinite(part).any() else 0.0) for part in parts])


def flux_per_henry(i: Array, bend: float) -> tuple[Array, Array]:
    """For L(i) = L/(1 + bend i²), and its derivative by `bend`."""
    if bend <= 0:
        return i, -(i**3) / 3
    flux = np.arctan(math.sqrt(bend) * i) / math.sqrt(bend)
    return flux, (i / (1 + bend * i**2) - flux) / (2 * bend)


class Signals:
    """The signals of one recording, with NaN where the duty is not what the bridge did."""

    def __init__(
        self,
        data: Waveforms,
        modulation: Modulation,
        control_frequency: float,
        current_limit: float,
        most_samples: int = MOST_SAMPLES,
        *,
        skips_crossings: bool | None = None,
    ) -> None:
        count = data.samples_per_period
        used = slice(min(data.periods * count, most_samples // count * count))
        self.i, self.v, self.vac, self.mu = (x[used] for x in (data.i, data.v, data.vac, data.mu))
        self.angle = 2 * math.pi * np.arange(len(self.i)) / count
        if data.origin is not Origin.FILE:
            self.mu = np.where(data.flagged(Flag.GATES_ON)[used], self.mu, np.nan)
        # Our current loop's duty is reported as applied, which is half a control period after its sample.
        looped = np.isnan(data.u1[used]) | (data.inputs == "current")
        early = looped * data.frequency * count / (2 * control_frequency)
        self.mu = self.mu - early * np.gradient(self.mu)
        self.count, self.frequency = count, data.frequency
        self._modulation, self._limit = modulation, current_limit
        self._skips_crossings = modulation.has_slow_leg if skips_crossings is None else skips_crossings
        self._crossing = math.ceil(_CROSSING_PERIODS * data.frequency * count / control_frequency)  # samples
        # Of a current loop's reference: its steps (A), most of whose duty falls between samples, and the rest.
        u1, u2 = (u[used] if data.inputs == "current" else np.zeros(len(self.i)) for u in (data.u1, data.u2))
        sine, cosine = np.sin(self.angle), np.cos(self.angle)
        self.step = np.nan_to_num(np.diff(u1, prepend=u1[:1]) * sine + np.diff(u2, prepend=u2[:1]) * cosine)
        self._reference = np.nan_to_num([u1 * sine + u2 * cosine, u1 * cosine - u2 * sine])
        self._open_loop = (
            np.mean(np.abs(self.mu - data.u1[used] * sine - data.u2[used] * cosine) < _EXACT_DUTY) > 0.5
        )

    def rate(self, signal: Array) -> Array:
        """The derivative in time, NaN at the two ends."""
        inner = np.convolve(signal, [-1, 8, 0, -8, 1], "valid") * self.frequency * self.count / 12
        return np.pad(inner, 2, constant_values=np.nan)

    def bridge_errors(self, known: Known, i: Array, v: Array, mu: Array) -> tuple[Array, Array, Array]:
        """The voltage that a second of dead time adds, and a volt across each semiconductor; and where those hold.

        Where the ripple just reaches zero the current sticks, and does not tell what the dead time adds.
        """
        inductance = known["inductance"] + known["in series"] * known["supply_inductance"]
        modulation = self._modulation
        least = _LEAST_SPREAD * modulation.largest_half_ripple(1.0, inductance)
        ripple = v * np.maximum(modulation.half_ripple(np.ones_like(mu), mu, inductance), least)
        blur = np.maximum(modulation.swing * v * known["dead_time"] / inductance, _EDGE_BLUR * self._limit)
        edges = np.clip((i - ripple) / blur, -1, 1) + np.clip((i + ripple) / blur, -1, 1)
        clear = np.clip(np.abs(np.abs(i) - ripple) / (blur + _RIPPLE_TOLERANCE * ripple) - 1, 0, 1)
        return modulation.dead_time_duty(1.0) / 2 * v * edges, 2 * np.clip(i / ripple, -1, 1), clear

    def variance(self, mu: Array) -> Array:
        """Of the bridge's level within a carrier period: the share of i² that the bus capacitor's ESR carries."""
        lower, upper = self._modulation.levels(mu)
        return (upper - mu) * (mu - lower)

    def _sampled_ripple(self) -> tuple[Array, Array]:
        """The two shapes (V) of what the supply's sensor catches of the ripple, always sampling at one level."""
        side, position = self._within_levels()
        even = self.variance(self.mu) / self._modulation.swing * self.v
        return side * even, position * even

    def ripple_in_supply(self, known: Known) -> Array:
        """What to add (V) to the supply's samples, to undo that."""
        sampled, skewed = self._sampled_ripple()
        return known["sampled ripple"] * sampled + known["skewed ripple"] * skewed

    def _within_levels(self) -> tuple[Array, Array]:
        """The level at the sampling instant, and the duty, each from −1 at the lower level to 1 at the upper."""
        modulation, centre = self._modulation, self._modulation.centre(self.mu)
        sampled = modulation.sampled_level(self.mu)
        return (sampled - centre) / modulation.swing, (self.mu - centre) / modulation.swing

    def _between_crossings(self) -> Array:
        """Weights that are 0 where a totem-pole changes its slow leg, since its duty does not act then."""
        if not self._skips_crossings:
            return np.ones(len(self.mu))
        changes = np.diff(self.mu >= 0, prepend=self.mu[0] >= 0)
        shifts = range(-_DERIVATIVE_REACH, self._crossing + _DERIVATIVE_REACH)
        return np.asarray(1.0 - np.any([np.roll(changes, shift) for shift in shifts], axis=0))

    def _swelling(self) -> Array:
        """The part of di/dt (A/s) that is the change of the in-phase amplitude; 0 where that is not known."""
        sine, half = np.sin(self.angle), self.count // 2
        means = np.convolve(2 * self.i * sine, np.convolve(np.full(half, 1 / half), [0.5, 0.5]), "valid")
        amplitude = np.pad(means, half // 2, constant_values=np.nan)
        return np.nan_to_num(self.rate(amplitude)) * sine

    def _settled(self) -> Array:
        """Weights that fall where the duty moves too fast for its samples: at its own spikes and steps, and
        at a large step of the reference, whose duty the samples can miss altogether."""
        kinks = np.abs(np.nan_to_num(np.diff(self.mu, 2, prepend=np.nan, append=np.nan)))
        sizes = np.maximum(
            np.abs(self.step) / (_SMALL_STEP * self._limit),
            np.maximum(kinks / (_CLEAR_KINK * np.median(kinks) + _LEAST_KINK), 1) ** 2 - 1,
        )
        return np.asarray(1 / (1 + np.max([np.roll(sizes, shift) for shift in _AROUND_STEP], axis=0) ** 2))

    def _instruments(self, terms: Array) -> Array:
        """Each term half a period before and after, and a current loop's reference.

        A loop feeds its sensors' noise into both the duty and the current, and the samples miss most of that
        duty. Least squares would take the one for the cause of the other. These signals do not share that noise.
        """
        half, known = self.count // 2, np.isfinite(terms).all(axis=0)
        padded = np.pad(np.vstack([np.where(known, terms, 0.0), known]), ((0, 0), (half, half)))
        around = padded[:, : -2 * half] + padded[:, 2 * half :]
        steps = [self.step, np.nan_to_num(self.rate(self.step))]
        return np.vstack([around[:-1] / np.maximum(around[-1], 1), self._reference, steps])

    def inductor(self, known: Known, *, everywhere: bool = False) -> Equations:
        """Unless asked for `everywhere`, without the samples at which the bridge's errors are unsure."""
        dead, drop, _ = self.bridge_errors(known, self.i, self.v, self.mu)
        # Weights that followed the noise would select it.
        smooth_i, smooth_mu = (
            np.convolve(x, np.array([1, 2, 3, 2, 1]) / 9, "same") for x in (self.i, self.mu)
        )
        clear, (flux, by_bend) = (
            self.bridge_errors(known, smooth_i, self.v, smooth_mu)[2],
            flux_per_henry(self.i, known["bend"]),
        )
        (sampled, skewed), (side, position), rate = self._sampled_ripple(), self._within_levels(), self.rate
        edge = side * self._modulation.swing * self.v
        terms = {
            "gain": self.vac,
            "lag": rate(self.vac),
            "offset": np.ones(len(self.i)),
            "sampled ripple": sampled,
            "skewed ripple": skewed,
            "inductance": -rate(flux - known["bend"] * by_bend),
            "bent inductance": -rate(by_bend),
            "resistance": -self.i,
            "esr": -self.i * self.variance(self.mu),
            "dead_time": -dead,
            "device_drop": -drop,
            "late errors": rate(known["dead_time"] * dead + known["device_drop"] * drop),
            # Near either level the current is sampled so soon after an edge that its sensor has not settled.
            "edge above": rate(edge * np.maximum(side * position, 0) ** _EDGE_POWER),
            "edge below": rate(edge * np.maximum(-side * position, 0) ** _EDGE_POWER),
            "step": self.step,
            "late step": rate(self.step),
            # A voltage loop that moves the reference at each sample has its kick caught by that very sample.
            "swelling": self._swelling() * (not self._open_loop),
        }
        terms |= {name: wave(order * self.angle) for name, (wave, order) in _SHAPE_ERRORS.items()}
        weights = self._between_crossings()
        if not everywhere:
            weights *= np.convolve(clear, [0.25, 0.5, 0.25], "same") * clear * self._settled()
        terms |= {"": self.mu * self.v, INSTRUMENTS: self._instruments(np.array([*terms.values()])).T}
        return {
            **smoothed(terms, self.count, weights),
            PHASE: smoothed({"": self.angle}, self.count)[""] / math.pi % 1,
        }

    def power(self, known: Known) -> Array:
        """What reaches the bus (W). It is taken from the supply's side, since the duty's samples are aliased."""
        i, bend, variance = self.i, known["bend"], self.variance(self.mu)
        stored = known["inductance"] * (np.log1p(bend * i * i) / bend if bend > 0 else i * i) / 2
        drops = known["device_drop"] * self.bridge_errors(known, i, self.v, self.mu)[1]
        drops += (known["resistance"] + known["esr"] * variance) * i
        supply = known["gain"] * self.vac + known["lag"] * self.rate(self.vac)
        supply += self.ripple_in_supply(known)
        return np.asarray((supply - drops) * i - self.rate(stored))

    def _charging(self) -> Array:
        """The power (W) that a farad on the bus takes."""
        return self.rate(self.v**2 / 2)

    def _second_harmonic(self, signal: Array) -> Array:
        """Its phasor over a period, a row every half period."""
        halves = (signal * np.exp(-2j * self.angle)).reshape(-1, self.count // 2).mean(axis=1)
        return np.asarray((halves[1:] + halves[:-1]) / 2)

    def ripple(self, known: Known) -> Ripple:
        dead = self.bridge_errors(known, self.i, self.v, self.mu)[0] * self.i
        return Ripple(*(self._second_harmonic(x) for x in (self._charging(), self.power(known), dead)))

    def means(self, known: Known) -> Means:
        """Twice averaged over a period, which also removes what is only near a harmonic of the supply."""
        window = np.bartlett(2 * self.count + 1)[1:-1] / self.count
        power = self.power(known)
        columns = np.array([self._charging(), self.v**2, power + known["bus lead"] * self.rate(power)])
        return Means(*sliding_window_view(columns, len(window), axis=1)[:, :: self.count // 2] @ window)

    def load(self, known: Known) -> Equations:
        charging, squares, power = self.means(known)
        drained = power - known["capacitance"] * charging
        return {"": drained, "conductance": squares, "load_power": np.ones(len(squares))}

    def supply(self, known: Known) -> Equations:
        """A row for each period, in phase with the source. So a PLL's wander drops out, as do the harmonics."""
        slope, vac = self.rate(self.i), known["gain"] * self.vac
        wave = np.exp(-1j * self.angle[: self.count]) * 2 / self.count
        terms = {"": vac, "supply_resistance": -self.i, "supply_inductance": -slope, "supply step": self.step}
        phasors = {name: term.reshape(-1, self.count) @ wave for name, term in terms.items()}
        phasors[""] *= np.exp(2j * math.pi * self.frequency * known["lag"])
        source = np.angle(1j * (phasors[""] - known["supply_inductance"] * phasors["supply_inductance"]))
        rows = {name: (1j * phasor * np.exp(-1j * source)).real for name, phasor in phasors.items()}
        rows["stretch"] = np.gradient(source) * rows[""]  # a period that the PLL stretches is no whole one
        return {name: _without_drift(row) for name, row in rows.items()}


def fundamental(signals: Sequence[Signals], name: str) -> complex:
    """That signal's phasor, as an amplitude, whose real part is in phase with the supply."""
    return complex(
        np.nanmean(np.concatenate([2j * getattr(s, name) * np.exp(-1j * s.angle) for s in signals]))
    )


def unknowns(scales: Scales, known: Known) -> tuple[dict[str, Unknown], ...]:
    """Of the inductor, the supply and the load."""
    supply_peak, voltage, limit, omega = scales.supply_peak, scales.bus, scales.current, scales.omega
    ohms, lag = supply_peak / limit, _SENSOR_LAG * 2 * math.pi / omega
    henries, watts = ohms / omega, supply_peak * limit / 2
    errors = math.hypot(
        scales.modulation.dead_time_duty(known["dead_time"]) * voltage + 2 * known["device_drop"],
        known["sampled ripple"] * scales.modulation.swing * voltage,
        known["lag"] * omega * supply_peak,
    )
    inductor = {
        **dict.fromkeys(_SHAPE_ERRORS, Unknown(_SHAPE_TOLERANCE * errors + 1e-9)),
        "gain": Unknown(0.05, 1.0),
        "lag": Unknown(lag),
        "offset": Unknown(0.05 * supply_peak),
        "sampled ripple": Unknown(0.05),
        "skewed ripple": Unknown(abs(known["sampled ripple"]) + 1e-6),  # a filter bends the ripple's shape
        "inductance": Unknown(10 * henries),
        "bent inductance": Unknown(
            known["inductance"] / limit**2, least=_LEAST_BEND * known["inductance"] / limit**2
        ),
        "resistance": Unknown(ohms),
        "esr": Unknown(known["esr spread"], known["ripple esr"]),
        "dead_time": Unknown(0.05 / scales.carrier, least=0.0, significance=0.0),
        "device_drop": Unknown(0.05 * supply_peak, least=0.003 * supply_peak),
        **dict.fromkeys(("edge above", "edge below"), Unknown(0.2 / scales.carrier)),
        "late errors": Unknown(abs(known["lag"]) + 1e-12),  # a duty may be logged before it acts
        "swelling": Unknown(2 * known["inductance"]),
        "step": Unknown(10 * ohms),
        "late step": Unknown(10 * ohms * lag),
    }
    inductor |= {name: Unknown(deviation, value) for name, (value, deviation) in scales.priors}
    supply = {
        "stretch": Unknown(1.0),
        "supply step": Unknown(10 * ohms),
        "supply_resistance": Unknown(ohms, least=0.001 * ohms),
        "supply_inductance": Unknown(henries, least=0.03 * known["inductance"]),
    }
    load = {"conductance": Unknown(10 * watts / voltage**2, least=0.0), "load_power": Unknown(10 * watts)}
    return inductor, supply, load
