"""The output impedance, from a run in which the load goes up and down at one frequency after another."""

import math

import numpy as np

from kmpc_core.control.injection import LEAD_IN_PERIODS, headroom
from kmpc_core.qualification.loop_gain import Response, limiter_warning, phasor, unusable, without_ripple
from kmpc_core.session.run import Run
from kmpc_core.settings.config import Config
from kmpc_core.settings.scenario import Event

# Cycles in a record. No strong harmonic of a square wave meets a sideband of its fundamental.
_CYCLES = (1, 2, 3, 7, 9, 11, 13, 17, 19, 23, 27, 33)
_RECORD, _SETTLING = 20, 10  # periods
_SHARE_OF_HEADROOM, _LEAST_FOLLOWING = 0.4, 0.5
PERIODS = LEAD_IN_PERIODS + len(_CYCLES) * (_SETTLING + _RECORD)


def _added_power(config: Config) -> float:
    return _SHARE_OF_HEADROOM * headroom(config) * config.converter.supply_peak / 2


def load_events(config: Config, load_power: float) -> list[Event]:
    """Square waves, which any programmable load can play, above `load_power` (W)."""
    added, events = _added_power(config), list[Event]()
    for number, cycles in enumerate(_CYCLES):
        first = LEAD_IN_PERIODS + number * (_SETTLING + _RECORD)
        for edge in range(2 * cycles * (_SETTLING + _RECORD) // _RECORD):
            time = (first + edge * _RECORD / (2 * cycles)) / config.converter.frequency
            events.append(Event(time=time, load_power=load_power + added * (edge % 2 == 0)))
    return events


def output_impedance(run: Run) -> Response:
    """In ohms: how far the bus falls for each ampere more that the load takes."""
    config, count = run.config, run.samples_per_period
    if why := unusable(
        run, math.floor(PERIODS * count * min(run.frequency / config.converter.frequency, 1.0))
    ):
        return Response(warnings=(why,))
    if len(run.events) != len(config.scenario.events):
        return Response(warnings=("The load was changed by hand during the measurement.",))
    # At the middle of each sample's step, since the bus integrates the load.
    times, powers = np.transpose([(event.time, event.load_power or 0.0) for event in run.events])
    step = 1 / (run.frequency * count)
    drawn = np.append(0.0, np.cumsum(np.diff(times) * powers[:-1]))
    load = (np.interp(run.t + step / 2, times, drawn) - np.interp(run.t - step / 2, times, drawn)) / step
    load[run.t + step / 2 > times[-1]] = powers[-1]
    hertz, values = np.array(_CYCLES) * config.converter.frequency / _RECORD, []
    for number, frequency in enumerate(hertz):
        end = (LEAD_IN_PERIODS + (number + 1) * (_SETTLING + _RECORD)) / config.converter.frequency
        last = min(int(np.searchsorted(run.t, end - step / 2)), len(run.t))
        part = slice(last - _RECORD * count, last)
        taken, bus, supplied = (
            complex(phasor(without_ripple(signal[part], count), 0, frequency * step))
            for signal in (load, run.v, run.vac * run.i)
        )
        stored = 2j * math.pi * frequency * config.converter.capacitance * config.objective.voltage * bus
        if number == 0 and abs(supplied - stored) < _LEAST_FOLLOWING * abs(taken):
            return Response(
                warnings=(
                    "The load did not follow, so there is no output impedance. It needs kmpc_port_load.",
                )
            )
        values.append(-bus / taken * config.objective.voltage)
    return Response(hertz, np.array(values), tuple(limiter_warning(run, LEAD_IN_PERIODS * count)))
