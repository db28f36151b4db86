"""A rectifier under its owner's PI loops, written apart from the simulator: what a stranger's capture holds."""

import math
from dataclasses import dataclass

import numpy as np

_STEPS = 4  # of integration, in each of a carrier period's stretches


@dataclass(frozen=True)
class PiRectifier:
    """PWM with a late turn-on, switched edge by edge, with a resistor for a load."""

    supply_rms: float = 120.0
    frequency: float = 60.0
    inductance: float = 2.2e-3
    resistance: float = 0.25
    capacitance: float = 1500e-6
    esr: float = 0.05
    device_drop: float = 0.8
    dead_time: float = 700e-9
    topology: str = "bipolar"
    carrier: float = 25e3
    voltage: float = 220.0
    powers: tuple[float, ...] = (250.0, 600.0, 350.0)  # W, each for an equal share of the time
    periods: int = 36
    fifth_harmonic: float = -0.02
    pulsation: tuple[float, float, float] = (
        0.0,
        2.0,
        0.0,
    )  # of the load: depth, order of the supply, phase (rad)
    noise: float = 0.002  # of the largest current, and of the bus

    def _supply(self, t):
        angle = 2 * math.pi * self.frequency * t
        return self.supply_rms * math.sqrt(2) * (math.sin(angle) + self.fifth_harmonic * math.sin(5 * angle))

    def _stretches(self, duty):
        """The two levels, and each stretch's length and level, which is None while a leg is open."""
        outer, inner, repeats = {
            "bipolar": (1, -1, 1),
            "unipolar": (0, math.copysign(1, duty), 2),
            "totem-pole": (1, 0, 1) if duty >= 0 else (0, -1, 1),
        }[self.topology]
        period, dead = 1 / (repeats * self.carrier), self.dead_time
        middle = period * (duty - outer) / (inner - outer)
        end = (period - middle) / 2
        stretches = (end, outer), (dead, None), (middle - dead, inner), (dead, None), (end - dead, outer)
        return sorted((outer, inner)), stretches * repeats

    def _carrier_period(self, t, i, v, duty, conductance):
        """Returns i, and the capacitor's own voltage. It begins and ends in the middle of a stretch."""
        levels, stretches = self._stretches(duty)
        for length, state in stretches:
            steps = 1 if state is None else _STEPS
            step = length / steps
            for _ in range(steps):
                sign = math.copysign(1, i)
                switch = levels[sign > 0] if state is None else state
                charging = switch * i - conductance * v
                bridge = switch * (v + self.esr * charging) + 2 * self.device_drop * sign
                change = step * (self._supply(t + step / 2) - self.resistance * i - bridge) / self.inductance
                v += step * (charging + switch * change / 2) / self.capacitance
                t, i = t + step, i + change
        return i, v

    def capture(self, *, centred=True):
        """Columns t, i, v, vac and mu, a row for each carrier period, after the loops have settled.

        `centred` has the duty that acts around each sample, as a scope's filter shows it. Otherwise it is
        the one just computed from that sample, as a controller logs it, which acts 1.5 periods later.
        """
        crest, omega, tick = self.supply_rms * math.sqrt(2), 2 * math.pi * self.frequency, 1 / self.carrier
        count, settling = (round(n * self.carrier / self.frequency) for n in (self.periods, 12))
        scales = np.array([2 * max(self.powers) / crest, self.voltage, self.voltage])
        noise = (
            self.noise * scales * np.random.default_rng(1).standard_normal((settling + count, 3))
        ).tolist()
        outer, inner = 0.3 * omega * self.capacitance * self.voltage / crest, 0.25 * self.inductance / tick
        i, v, filtered_v, amplitude = 0.0, self.voltage, self.voltage, 2 * self.powers[0] / crest
        acting = before = integral = 0.0
        rows = []
        for k, (i_noise, v_noise, vac_noise) in enumerate(noise):
            conductance = self.powers[max(k - settling, 0) * len(self.powers) // count] / self.voltage**2
            t, (depth, order, phase) = k * tick + 0.003, self.pulsation
            conductance *= 1 - depth * math.cos(order * omega * t + phase)
            read_v = v + self.esr * (acting * i - conductance * v) + v_noise
            read_i, read_vac = i + i_noise, self._supply(t) + vac_noise
            filtered_v += 0.4 * omega * tick * (read_v - filtered_v)
            amplitude += 0.05 * omega * tick * outer * (self.voltage - filtered_v)
            error = (amplitude + outer * (self.voltage - filtered_v)) * math.sin(omega * t) - read_i
            integral += 0.05 * inner * error
            computed = min(max((read_vac - inner * error - integral) / read_v, -0.95), 0.95)
            rows.append((t, read_i, read_v, read_vac, (before + acting) / 2 if centred else computed))
            i, v = self._carrier_period(t, i, v, acting, conductance)
            before, acting = acting, computed
        return dict(zip(("t", "i", "v", "vac", "mu"), np.array(rows[settling:]).T, strict=True))
