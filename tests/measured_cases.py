"""Seeded converters, and each kind of data that one can be estimated from."""

import dataclasses
import math

import numpy as np

from conditions import US_MAINS, mixture
from kmpc_core import Config, Nameplate, config_from_nameplate, estimate, recording_from_arrays, rig_preset
from kmpc_core.session.run import Run
from kmpc_core.signals.entries import Origin
from kmpc_drivers import collect, run_scenario
from kmpc_drivers.running.executor import Executor
from kmpc_drivers.running.job import Job, Measuring
from pi_rectifier import PiRectifier

CHARGER = config_from_nameplate(
    Nameplate(
        supply_rms=230,
        frequency=50,
        switching_frequency=65e3,
        voltage=400,
        current_limit=28,
        inductance=300e-6,
        resistance=0.06,
        capacitance=1.2e-3,
        dead_time=50e-9,
        load_power=1500,
    )
)
_RIGS = (Config(), rig_preset("rectifier-230v"), CHARGER, rig_preset("aircraft-400hz"), US_MAINS)


def converter(seed):
    """One of five rigs with other L, C, r and load, and a mixture of imperfections."""
    base, random = _RIGS[seed % len(_RIGS)], np.random.default_rng([seed, 2])
    rig, load = base.converter, random.uniform(0.4, 1)
    parts = {
        "inductance": rig.inductance * 2 ** random.uniform(-0.7, 1.3),
        "capacitance": rig.capacitance * 2 ** random.uniform(-0.3, 1),
        "resistance": rig.resistance * 2 ** random.uniform(-1, 1),
        "conductance": rig.conductance * load,
        "load_power": rig.load_power * load,
    }
    config = mixture(base.changed(converter=parts), seed)
    return config.changed(excitation={"periods": 200, "test_periods": 0})


def survey(config):
    job = Job(config, inputs="current", measuring=Measuring.SURVEYING)
    return Executor().execute(job).entries()[0]


def stepped_run(config, controller):
    """With two steps of the load and two of the set-point."""
    period, power, voltage = (
        1 / config.converter.frequency,
        config.converter.load_power,
        config.objective.voltage,
    )
    events = [
        {"time": 5.3 * period, "load_power": power + 0.15 * config.power_at_limit},
        {"time": 20.6 * period, "voltage": 1.03 * voltage},
        {"time": 35.1 * period, "load_power": power},
        {"time": 45.8 * period, "voltage": voltage},
    ]
    scenario = {"settle": 20 * period, "duration": 60 * period, "events": events}
    return run_scenario(config.changed(scenario=scenario), controller)


def as_file(data):
    """As if written to a CSV file and imported: without the inputs and the flags."""
    columns = {name: getattr(data, name) for name in ("t", "i", "v", "vac", "mu")}
    return recording_from_arrays(**columns, config=data.config)


SIMULATED = {
    "survey": survey,
    "paper's collection": lambda config: collect(config, "kmpc-paper")[0],
    "kmpc-fast collection": lambda config: collect(config, "kmpc-fast")[0],
    "pi-tuned run": lambda config: stepped_run(config, "pi-tuned"),
    "energy run": lambda config: stepped_run(config, "energy"),
}


def foreign(seed, pulsing=False):
    """A separately written rectifier under its own PI loops, and a capture of it.

    A `pulsing` load has a part of any depth and phase, at or near the supply frequency or twice that.
    """
    random = np.random.default_rng([seed, 3])
    mains, power = seed % 2, random.uniform(400, 2000)
    carrier = float(random.choice([16e3, 20e3, 25e3, 40e3]))
    supply, voltage = (230.0, 400.0) if mains else (120.0, 220.0)
    limit = 1.3 * math.sqrt(2) * power / supply
    rig = PiRectifier(
        supply_rms=supply,
        frequency=50.0 if mains else 60.0,
        inductance=voltage / (4 * carrier * limit * random.uniform(0.05, 0.25)),
        resistance=random.uniform(0.003, 0.015) * supply / limit,
        capacitance=power / voltage**2 * random.uniform(0.06, 0.2),
        esr=random.uniform(0, 0.08),
        device_drop=random.uniform(0, 1.2),
        dead_time=random.uniform(0.003, 0.02) / carrier,
        carrier=carrier,
        voltage=voltage,
        powers=tuple(power * x for x in (random.uniform(0.3, 0.6), 1.0, random.uniform(0.4, 0.8))),
        periods=24,
        noise=random.uniform(0.0005, 0.004),
    )
    if pulsing:
        order = random.choice([1, 2, 2]) + random.choice([0, 0, random.uniform(-0.06, 0.06)])
        pulsation = random.uniform(0.1, 1), order, random.uniform(0, 2 * math.pi)
        rig = dataclasses.replace(rig, pulsation=pulsation, periods=36)
    true = {key: value for key, value in dataclasses.asdict(rig).items() if key in dict(Config().converter)}
    plate = Nameplate(
        supply_rms=supply,
        frequency=rig.frequency,
        switching_frequency=carrier,
        voltage=voltage,
        current_limit=limit,
    )
    config = config_from_nameplate(plate).changed(converter=true)
    return recording_from_arrays(**rig.capture(centred=seed % 4 < 2), config=config)


def errors(data):
    """For each value that is estimated from the data: its error and its stated uncertainty, and the true value."""
    found, true = estimate(data), dict(data.config.converter)
    if data.origin is Origin.FILE or isinstance(data, Run):  # the load may step in these
        del true["conductance"], true["load_power"]
    return {
        key: (found.converter[key] - true[key], deviation, true[key])
        for key, deviation in found.uncertainty.items()
        if key in true
    }
