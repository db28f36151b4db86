"""Seeded captures of loads on the mains and logs of converters, from closed forms."""

import math

import numpy as np

from kmpc_core import Config
from kmpc_core.files.importers.analysis import analyze
from kmpc_core.files.importers.capture import Capture, Channel
from kmpc_core.files.importers.roles import Probe


class Bench:
    """A random supply, sample rate, length, starting phase and current."""

    def __init__(self, seed, periods=(8, 24), samples=(100, 700)):
        self.random = random = np.random.default_rng(seed)
        self.rms, nominal = [(230, 50), (120, 60), (115, 400), (240, 60), (100, 50)][seed % 5]
        self.frequency = nominal * random.uniform(0.99, 1.01)
        self.periods, self.samples = random.uniform(*periods), random.uniform(*samples)
        self.period, self.crest = 1 / self.frequency, self.rms * math.sqrt(2)
        self.t = np.arange(int(self.periods * self.samples)) * self.period / self.samples
        self.angle = 2 * math.pi * self.frequency * self.t + random.uniform(0, 2 * math.pi)
        self.amplitude = random.uniform(1.5, 10)
        self.vac, self.i = self.crest * np.sin(self.angle), self.amplitude * np.sin(self.angle)
        self.power = self.crest * self.amplitude / 2

    def capture(self, **changed):
        noise = {"vac": 1e-3 * self.crest, "i": 0.005, "v": 0.1}
        return {
            role: values + self.random.normal(0, noise[role], len(self.t))
            for role, values in ({"vac": self.vac, "i": self.i} | changed).items()
        }

    def analysed(self, mend=False, **changed):
        channels = tuple(Channel(role, "", self.t, x) for role, x in self.capture(**changed).items())
        return analyze(Capture("bench", channels), {c.name: Probe(c.name) for c in channels}, mend=mend)

    def pulses(self, centre, width):
        """Triangles of height 1 and alternating sign, at that phase and of that base, both in periods."""
        turns = self.angle / (2 * math.pi) - centre
        halves = np.rint(2 * turns)
        return (-1) ** halves * np.maximum(1 - np.abs(turns - halves / 2) / (width / 2), 0)

    def during(self, start, periods):
        return (self.t >= start * self.period) & (self.t < (start + periods) * self.period)


def pulse_harmonics(centre, width):
    """The complex amplitudes of orders 1 to 40 of `Bench.pulses`, with sin(θ) as -1j."""
    orders = np.arange(1, 41)
    return 2 * width * np.sinc(orders * width / 2) ** 2 * np.exp(-2j * np.pi * orders * centre) * (orders % 2)


class Log(Bench):
    """A boost rectifier whose current is chosen. The bus follows from its energy, and the duty from the inductor."""

    def __init__(self, seed, direction=1):
        super().__init__(seed, periods=(45, 60), samples=(150, 400))
        random, omega = self.random, 2 * math.pi * self.frequency
        bus = self.crest * random.uniform(1.25, 1.6)
        self.inductance = random.uniform(0.01, 0.03) * self.crest / (omega * self.amplitude)
        self.capacitance = self.power / (omega * bus**2 * random.uniform(0.01, 0.03))
        resistance = 0.005 * self.crest / self.amplitude
        swings = random.uniform(0.08, 0.4, (2, 12, 1)) * self.angle + random.uniform(0, 7, (2, 12, 1))
        active, reactive = 0.045 * np.sin(swings).sum(axis=1)
        self.i = self.amplitude * ((direction + active) * np.sin(self.angle) + reactive * np.cos(self.angle))
        bridge = self.vac - resistance * self.i - self.inductance * np.gradient(self.i, self.t, edge_order=2)
        surplus = bridge * self.i - np.mean(bridge * self.i)
        energy = (np.cumsum(surplus) - surplus / 2) * self.t[1]
        self.v = np.sqrt(bus**2 + 2 * (energy - energy.mean()) / self.capacitance)
        self.mu = bridge / self.v
        converter = {
            "supply_rms": self.rms,
            "frequency": self.frequency,
            "inductance": self.inductance,
            "capacitance": self.capacitance,
            "resistance": resistance,
            "conductance": 0.0,
            "load_power": self.power,
            "switching_frequency": 400 * self.frequency,
        }
        objective = {"voltage": bus, "current_limit": 2 * self.amplitude}
        self.config = Config().changed(converter=converter, objective=objective, scenario={"events": []})

    def signals(self, mu=None, **changed):
        return self.capture(**{"v": self.v} | changed) | {"mu": self.mu if mu is None else mu}
