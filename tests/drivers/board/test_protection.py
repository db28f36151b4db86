"""What must trip a board and what must not: as the stand-in, and through a port."""

import contextlib
import ctypes
import functools
import math
import re

import numpy as np
import pytest

import conditions
from boards import SENSORS, Bench, LibraryBoard, SoftBoard, SplitBoard, SteadyPc
from kmpc_core import Config
from kmpc_core.inner_loop.firmware import UNRATED
from kmpc_core.inner_loop.interface import Fault, Flag, Mode
from kmpc_drivers.board.protocol import State

IDEAL, SUPPLY_PEAK = conditions.row(1), Config().converter.supply_peak
EXACT_CURRENT = IDEAL.changed(
    simulator={"current_noise": 0.0}
)  # so that it freezes at the same value on each board


@pytest.fixture(params=[SoftBoard, LibraryBoard], ids=["stand-in", "firmware"])
def make_board(request):
    return request.param


def stuck(sensor, reading=None):
    """At `reading`, or else where it is."""

    def harm(board):
        latest = board.rig.readings[SENSORS.index(sensor)]
        board.break_sensor(sensor, latest if reading is None else reading)

    return harm


HARM = {  # the sample at which it comes, where 100 is a rising zero crossing
    "i frozen at a crossing": (100, stuck("i"), Fault.CURRENT_STUCK),
    "i dead": (120, stuck("i", 0.0), Fault.CURRENT_STUCK),
    "i too high": (110, stuck("i", 6.1), Fault.OVERCURRENT),
    "v frozen": (110, stuck("v"), Fault.VOLTAGE_STUCK),
    "v too high": (110, stuck("v", 61.0), Fault.OVERVOLTAGE),
    "v too low": (110, stuck("v", 19.0), Fault.BUS_COLLAPSED),
    "vac frozen at a crossing": (100, stuck("vac"), Fault.SUPPLY_STUCK),
    "vac frozen near a crest": (120, stuck("vac"), Fault.SUPPLY_STUCK),
    "vac dead": (140, stuck("vac", 0.0), Fault.SUPPLY_STUCK),
    "NaN": (110, stuck("vac", math.nan), Fault.NOT_A_NUMBER),
    "silence": (110, lambda board: setattr(board, "receive", lambda data: None), Fault.WATCHDOG),
}


def reaction(board, sample, harm):
    """The fault, and the carrier periods until it."""
    pc = SteadyPc(board, IDEAL)
    assert pc.until(sample) is Fault.NONE
    start = board.ticks
    harm(board)
    return pc.wait(6), board.ticks - start


@functools.cache
def released_reaction(name):
    return reaction(LibraryBoard(EXACT_CURRENT, released=True), *HARM[name][:2])


@pytest.mark.parametrize("name", HARM)
def test_a_true_fault_is_caught_as_fast_as_by_the_released_firmware(make_board, name):
    released_fault, released_ticks = released_reaction(name)
    fault, ticks = reaction(board := make_board(EXACT_CURRENT), *HARM[name][:2])
    assert fault is released_fault is HARM[name][2]
    # A reading must now repeat twice to count as stuck, since once is common with 12 bits.
    assert ticks <= released_ticks + (fault is Fault.CURRENT_STUCK)
    assert not board.gates_on
    assert board.peak <= 4.0


@pytest.mark.parametrize(
    "kind",
    [
        SoftBoard,
        pytest.param(
            LibraryBoard,
            marks=pytest.mark.xfail(strict=True, raises=AssertionError, reason="37 periods against 27"),
        ),
    ],
)
def test_a_current_that_freezes_near_a_crest_is_caught_as_fast_as_by_the_released_firmware(kind):
    released_ticks = reaction(LibraryBoard(EXACT_CURRENT, released=True), 120, stuck("i"))[1]
    assert reaction(kind(EXACT_CURRENT), 120, stuck("i"))[1] <= released_ticks + 1


@pytest.mark.parametrize("sample", [120, 125, 135])
def test_a_current_that_freezes_near_a_crest_is_caught_within_the_limit(make_board, sample):
    """It hardly changes there, so the time depends on the dither's random sequence."""
    fault, ticks = reaction(board := make_board(EXACT_CURRENT), sample, stuck("i"))
    assert fault is Fault.CURRENT_STUCK and ticks <= 80
    assert not board.gates_on and board.peak <= 4.0


@pytest.mark.parametrize(
    ("link", "ratings", "reference", "fault"),
    [
        ({"current_gain": 0.5}, (5.0, 100.0), 3.9, Fault.OVERCURRENT),
        ({"voltage_gain": 0.9, "supply_gain": 0.9}, (20.0, 52.0), 3.0, Fault.OVERVOLTAGE),
    ],
)
def test_the_ratings_hold_whatever_gains_the_pc_sends(link, ratings, reference, fault):
    """Unrated, the same run passes them with no fault."""
    config, worst = IDEAL.changed(link=link), []
    for rated in (ratings, UNRATED):
        pc, readings = SteadyPc(board := SoftBoard(IDEAL, ratings=rated), config, Mode.CURRENT, reference), []
        while pc.heard.next_sample < 100 and not pc.heard.fault:
            pc.exchange()
            readings.append(abs(board.rig.readings[:2]) / ratings)
        assert pc.heard.fault is (fault if rated == ratings else Fault.NONE)
        assert board.gates_on == (rated is UNRATED)
        worst.append(np.max(readings))
    assert max(worst[0], 1.03) < worst[1]


class WatchedBoard(SplitBoard):
    """With a timer of 1000 counts in a carrier period, and a fault input."""

    def __init__(self, config):
        super().__init__(config)
        self.timer, self.work, self.input = (
            ctypes.c_uint32.in_dll(self.library, f"board_{name}") for name in ("timer", "work", "fault_input")
        )
        self.clock, self.work.value = 2**32 - 10**7, 990  # it wraps during the start-up
        self.library.board_watch(1000)

    def firmware(self):
        self.clock += 1000
        self.timer.value = self.clock % 2**32
        return super().firmware()


PORT_FAULTS = {
    "an overrun": (lambda board: setattr(board.work, "value", 1010), Fault.DEADLINE_MISSED),
    "a skipped interrupt": (lambda board: setattr(board, "clock", board.clock + 1000), Fault.DEADLINE_MISSED),
    "a gate driver": (lambda board: setattr(board.input, "value", Fault.GATE_DRIVER), Fault.GATE_DRIVER),
    "overtemperature": (
        lambda board: setattr(board.input, "value", Fault.OVERTEMPERATURE),
        Fault.OVERTEMPERATURE,
    ),
}


@pytest.mark.parametrize("name", PORT_FAULTS)
def test_a_fault_that_the_port_shows_opens_the_switches_in_that_interrupt(name):
    pc, (harm, fault) = SteadyPc(board := WatchedBoard(IDEAL), IDEAL), PORT_FAULTS[name]
    assert pc.until(100) is Fault.NONE and board.gates_on
    harm(board)
    board._carrier_period()
    assert not board.gates_on
    assert pc.wait(1) is fault


def test_nothing_switches_while_the_fault_input_is_active():
    board = WatchedBoard(IDEAL)
    board.input.value = Fault.GATE_DRIVER
    assert (SteadyPc(board, IDEAL).until(100), board.peak) == (Fault.GATE_DRIVER, 0)


def test_an_earlier_pc_hears_of_the_stop_but_not_of_a_fault_that_it_does_not_know():
    pc = SteadyPc(board := WatchedBoard(IDEAL), IDEAL)
    pc.edit = lambda data: data[: 4 * 38] + bytes(8) + data[4 * 40 :]
    pc.until(100)
    board.input.value = Fault.OVERTEMPERATURE
    assert (pc.wait(1), pc.heard.state, pc.heard.gates_on) == (Fault.NONE, State.STOPPED, False)


def test_a_stuck_current_sensor_is_caught_behind_a_weak_supply(make_board):
    """There the runaway pulls the supply's reading down, as a dropout would."""
    config = conditions.row(6)
    for sample in (110, 140):
        pc = SteadyPc(board := make_board(config), config)
        pc.until(sample)
        board.break_sensor("i", 0.0)
        assert pc.wait(1) is Fault.CURRENT_STUCK
        assert board.peak < pc.setup.trip_current


@pytest.mark.parametrize("noise", [1, 0], ids=["noisy", "silent"])
@pytest.mark.parametrize("row", [3, 9, 14])
def test_sound_sensors_of_12_bits_trip_nothing(make_board, row, noise):
    config = conditions.row(row)
    levels = {name: noise * getattr(config.simulator, name) for name in ("current_noise", "voltage_noise")}
    board = make_board(config.changed(simulator=levels))
    assert SteadyPc(board, config).until(2500) is Fault.NONE
    assert board.gates_on and board.peak <= 4.0


def without_supply(make_board, config, sample, periods):
    """Returns the PC, and the frames that it heard meanwhile."""
    pc, frames = SteadyPc(make_board(config), config), []
    pc.until(sample)
    pc.board.set_supply(0.0)
    for _ in range(round(10 * periods)):
        pc.exchange()
        frames.append(pc.heard)
    pc.board.set_supply(SUPPLY_PEAK)
    return pc, frames


@pytest.mark.parametrize(("sample", "periods", "most_current"), [(100, 1.0, 4.0), (120, 0.5, 6.0)])
def test_a_dropout_of_up_to_a_period_is_ridden_through(make_board, sample, periods, most_current):
    """Without noise the missing supply reads exactly as a stuck sensor would."""
    config = IDEAL.changed(simulator={"voltage_noise": 0.0, "word_length": 12})
    pc, frames = without_supply(make_board, config, sample, periods)
    assert not pc.board.gates_on and not int(frames[-1].samples[-1, -1]) & Flag.GATES_ON
    assert all(frame.gates_on and frame.locked for frame in frames)  # it will switch again unasked
    assert pc.wait(15) is Fault.NONE
    assert pc.board.gates_on and pc.board.peak <= most_current
    assert pc.heard.samples[:, 1].mean() == pytest.approx(48, abs=0.4)


def test_a_longer_outage_is_a_fault_and_the_gates_stay_off(make_board):
    pc, frames = without_supply(make_board, IDEAL, 100, 1.5)
    assert frames[-1].fault is Fault.LOCK_LOST
    for _ in range(200):
        pc.exchange()
        assert not (pc.board.gates_on or pc.heard.gates_on)
    assert pc.heard.locked


@pytest.mark.parametrize("inductance", [0.3e-3, 5e-3])
def test_the_pulses_say_what_they_measured_when_the_inductance_is_far_off(make_board, inductance):
    with contextlib.closing(Bench(make_board(IDEAL.changed(converter={"inductance": inductance})))) as bench:
        fault = bench.run(Config(), "pi-tuned").fault
    measured = re.search(r"measured an inductance of (\S+) mH, where the settings have 1 mH", fault)
    assert float(measured[1]) == pytest.approx(inductance * 1e3, rel=0.2)
    assert not bench.board.gates_on
