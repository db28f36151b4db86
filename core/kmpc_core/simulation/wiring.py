"""The plant, its sensors and the firmware, wired together."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmpc_core.arrays import Array
from kmpc_core.inner_loop.firmware import Stage, loaded_library
from kmpc_core.inner_loop.interface import SAMPLE_COLUMNS, T
from kmpc_core.jit import Record, clamp, external, inner, kernel, record_type
from kmpc_core.simulation import legs
from kmpc_core.simulation import plant as plant_kernel
from kmpc_core.simulation.circuit import TOTEM_POLE, drawn_current, load_current

TRUE_COLUMNS = 4  # after the firmware's own: i, v, vac, and the peak of |i| since the previous sample
RECENT_TICKS = 1 << 15
WIRING = record_type(
    "control_frequency last_i last_v last_vac trace_from own_load",
    "tick "  # control periods since t = 0
    "divider "  # carrier periods in each
    "outside "  # a firmware outside drives the gates
    "switching_ticks open_ticks "  # for how long that has had them on, or off
    "next_event noise_used polarity "
    "supply_back "  # the tick at which a dropout ends
    "held "  # the bus keeps its initial voltage until the gates first switch
    "spare_rows",  # how many samples wait in `spare` because the caller's rows were full
    spare=(SAMPLE_COLUMNS + TRUE_COLUMNS,),
    recent=(RECENT_TICKS, 2),  # a ring, by tick: the true current from the supply, and vac
    # For the sensors of i, v and vac. A broken one reads `broken_reading` alone.
    **dict.fromkeys(("gain", "offset", "noise", "full_scale", "code_size", "broken", "broken_reading"), (3,)),
)
EVENT_COLUMNS = ("load_power", "conductance", "supply_rms", "frequency", "dropout", "phase_jump")
"""After the tick. NaN is no change."""
SOURCE_RAMP_PERIODS = 5  # of the supply
SOURCE_WAIT_PERIODS = 40  # of switching, after which a firmware outside is taken to have started up
_LONGEST_GAP = 4  # control periods with the gates off that do not end its run
_RUN = int(Stage.RUN)
_step_firmware = external(loaded_library(), "kmpc_host_step", int)


@inner
def _apply_events(plant: Record, wiring: Record, events: Array) -> None:
    changed = False
    while wiring.next_event < len(events) and events[wiring.next_event, 0] <= wiring.tick:
        _, load_power, conductance, supply_rms, frequency, dropout, phase_jump = events[wiring.next_event]
        wiring.next_event, changed = wiring.next_event + 1, True
        if not math.isnan(load_power):
            plant.load_power = load_power
        if not math.isnan(conductance):
            plant.conductance = conductance
        if not math.isnan(supply_rms):
            plant.supply_peak = supply_rms * math.sqrt(2)
        if not math.isnan(frequency):
            plant.omega = 2 * math.pi * frequency
        if not math.isnan(dropout):
            back = wiring.tick + round(dropout * wiring.control_frequency)
            plant.supply_off, wiring.supply_back = 1, max(back, wiring.supply_back)
        if not math.isnan(phase_jump):
            plant.phase += math.radians(phase_jump)
    if plant.supply_off and wiring.tick >= wiring.supply_back:
        plant.supply_off, changed = 0, True
    if changed:
        plant.source = plant_kernel.supply(plant, plant.phase)


@inner
def _gate_totem_pole(plant: Record, wiring: Record, firmware: Record) -> None:
    if not firmware.single_legs:
        legs.gate_by_duty(plant, firmware.gates_on != 0, firmware.duty * wiring.polarity)
    elif wiring.polarity > 0:
        legs.gate_legs(plant, firmware.upper, firmware.lower, firmware.slow)
    else:
        legs.gate_legs(plant, firmware.lower, firmware.upper, -firmware.slow)


@inner
def _enable_source(plant: Record, wiring: Record, firmware: Record) -> None:
    """A source on the bus waits for the run, as a real one waits for power good. It ramps in, and stops at once."""
    periods = plant.omega / (2 * math.pi * wiring.control_frequency)  # in a tick
    running = firmware.stage == _RUN
    if wiring.outside:
        wiring.open_ticks = 0 if firmware.gates_on else wiring.open_ticks + 1
        wiring.switching_ticks = wiring.switching_ticks + 1 if wiring.open_ticks <= _LONGEST_GAP else 0
        running = wiring.switching_ticks * periods > SOURCE_WAIT_PERIODS
    plant.source_share = min(plant.source_share + periods / SOURCE_RAMP_PERIODS, 1.0) if running else 0.0


@inner
def _read(plant: Record, wiring: Record, noise: Array, readings: Array) -> None:
    for sensor in range(3):
        value = wiring.gain[sensor] * plant_kernel.sensed(plant, sensor) + wiring.offset[sensor]
        value += wiring.noise[sensor] * noise[wiring.noise_used, sensor]
        step = wiring.code_size[sensor]
        if step > 0:
            value = step * np.rint(clamp(value, wiring.full_scale[sensor]) / step)
        readings[sensor] = wiring.broken_reading[sensor] if wiring.broken[sensor] else value
    readings[3] = load_current(plant, plant.v) + wiring.noise[0] * noise[wiring.noise_used, 3]


@inner
def _write_row(row: Array, sample: Array, plant: Record, wiring: Record, now: float) -> None:
    """The firmware's sample with its time, and the true signals at that instant."""
    age, (i, v, vac) = sample[T], plant_kernel.outputs(plant)
    for column in range(SAMPLE_COLUMNS):
        row[column] = sample[column]
    row[T] = now - age * (plant.carrier_period * wiring.divider)
    row[SAMPLE_COLUMNS] = i + age * (wiring.last_i - i)
    row[SAMPLE_COLUMNS + 1] = v + age * (wiring.last_v - v)
    row[SAMPLE_COLUMNS + 2] = vac + age * (wiring.last_vac - vac)
    row[SAMPLE_COLUMNS + 3], plant.peak = plant.peak, abs(i)


@kernel
def run_closed(
    plants: NDArray[Any],
    contexts: NDArray[Any],
    wirings: NDArray[Any],
    events: Array,
    noise: Array,
    rows: Array,
    edges: Array,
    last_tick: int,
) -> int:
    """Run until `rows` is full, the noise is used up, a fault or a frame comes, or `last_tick`.

    Returns the rows filled.
    """
    plant, firmware, wiring = plants[0], contexts[0], wirings[0]
    filled, known_fault, no_edges = 0, firmware.fault, edges[:0]
    if wiring.spare_rows:
        for column in range(rows.shape[1]):
            rows[0, column] = wiring.spare[column]
        filled, wiring.spare_rows = 1, 0
    while filled < len(rows) and wiring.noise_used < len(noise) and wiring.tick < last_tick:
        _apply_events(plant, wiring, events)
        now, gates_on, duty = wiring.tick / wiring.control_frequency, firmware.gates_on != 0, firmware.duty
        if plant.topology == TOTEM_POLE:
            _gate_totem_pole(plant, wiring, firmware)
        _enable_source(plant, wiring, firmware)
        _read(plant, wiring, noise, firmware.readings)
        _step_firmware(np.int64(contexts.ctypes.data))
        if firmware.load_is_due:
            load = wiring.own_load if firmware.load_power < 0 else firmware.load_power
            plant.load_power = load - firmware.source_power
        for index in range(firmware.taken):
            if filled < len(rows):
                _write_row(rows[filled], firmware.samples[index], plant, wiring, now)
                filled += 1
            else:
                _write_row(wiring.spare, firmware.samples[index], plant, wiring, now)
                wiring.spare_rows = 1
        wiring.last_i, wiring.last_v, wiring.last_vac = plant_kernel.outputs(plant)
        slot = wiring.tick & (RECENT_TICKS - 1)
        wiring.recent[slot, 0], wiring.recent[slot, 1] = drawn_current(plant), wiring.last_vac
        wiring.held = wiring.held and not gates_on
        trace = edges if now >= wiring.trace_from else no_edges
        for carrier in range(wiring.divider):
            if wiring.held:
                plant_kernel.rest(plant)
            else:
                start = now + carrier * plant.carrier_period
                plant_kernel.advance(plant, gates_on, duty * wiring.polarity, 0.0, trace, start)
        wiring.noise_used += 1
        wiring.tick += 1
        if firmware.fault != known_fault or firmware.frames_waiting:
            break
    return filled


@kernel
def run_open(
    plants: NDArray[Any],
    wirings: NDArray[Any],
    events: Array,
    u: Array,
    gates_on: bool,
    per_period: int,
    duration: float,
    rows: Array,
    edges: Array,
) -> int:
    """Drive the bare plant with a naturally sampled sinusoid. Rows are t, i, v, vac, mu; returns their count.

    With no firmware, a tick is a carrier period.
    """
    plant, wiring = plants[0], wirings[0]
    filled, turns, sample_turn = 0, 0.0, 1 / per_period
    while filled < len(rows):
        _apply_events(plant, wiring, events)
        now, phase, drop = wiring.tick / wiring.control_frequency, plant.phase, plant.supply_drop
        i, v, _ = plant_kernel.outputs(plant)
        step = plant.omega * plant.carrier_period
        s, c = math.sin(phase + step / 2), math.cos(phase + step / 2)
        mean_duty = (u[0] * s + u[1] * c) * np.sinc(step / (2 * math.pi))
        if plant.topology == TOTEM_POLE:
            legs.gate_by_duty(plant, gates_on, mean_duty)
        plant_kernel.advance(plant, gates_on, mean_duty, plant.omega * (u[0] * c - u[1] * s), edges, now)
        while filled < len(rows):
            share = (filled * sample_turn - turns) * 2 * math.pi / step
            if share >= 1 - 1e-4:
                break
            share = share if share > 1e-4 else 0.0
            time, angle = now + share * plant.carrier_period, phase + share * step
            if time >= duration - 1e-12:
                return filled
            rows[filled, 0] = time
            rows[filled, 1] = i + share * (plant.i - i)
            rows[filled, 2] = v + share * (plant.v + plant.bus_drop - v)
            rows[filled, 3] = plant_kernel.supply(plant, angle) - (drop + plant.supply_drop) / 2
            rows[filled, 4] = clamp(u[0] * math.sin(angle) + u[1] * math.cos(angle), 1.0)
            filled += 1
        turns += step / (2 * math.pi)
        wiring.tick += 1
    return filled
