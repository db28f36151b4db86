"""What repeats or is physically possible stays. Each kind is a seeded family, with figures from closed forms."""

import math
import os
import re

import numpy as np
import pytest

from kmpc_core import InputError
from kmpc_core.files.importers.analysis import analyze, supply_frequency
from kmpc_core.files.importers.capture import Capture, Channel
from kmpc_core.files.importers.roles import guess_roles
from mains import Bench, pulse_harmonics

pytestmark = pytest.mark.parametrize("seed", range(int(os.environ.get("KMPC_FAMILY_SIZE", 3))))


def kinds(result):
    return [finding.kind for finding in result.findings]


def number(pattern, result):
    return float(re.search(pattern.replace("#", r"([-+]?[\d.]+)"), " ".join(result.warnings))[1])


def assert_clean(result, bench, power=None):
    assert result.frequency == pytest.approx(bench.frequency, rel=3e-4)
    assert [result.supply_rms, result.power] == pytest.approx([bench.rms, power or bench.power], rel=3e-3)
    assert result.current_thd < 4e-3 and result.voltage_thd < 4e-3 and not result.reversed_probe


def test_spikes_at_the_zero_crossings_stay(seed):
    bench = Bench(seed, periods=(2.2, 14), samples=(400, 1500))
    height, width = bench.amplitude * bench.random.uniform(1, 8), bench.random.uniform(0.015, 0.03)
    result = bench.analysed(i=(i := bench.i + height * bench.pulses(width / 2, width)))
    right = np.abs(height * pulse_harmonics(width / 2, width) - 1j * bench.amplitude * (np.arange(40) == 0))
    assert result.warnings == () and result.peak_current == pytest.approx(np.abs(i).max(), abs=0.03)
    assert result.current_thd == pytest.approx(np.linalg.norm(right[1:]) / right[0], rel=0.02)
    assert result.harmonics.currents[38] == pytest.approx(right[38] / math.sqrt(2), rel=0.1)


@pytest.mark.parametrize("samples", [0.6, 1, 3])
@pytest.mark.parametrize("load", [0, 1])
def test_square_pulses_stay_however_narrow(seed, samples, load):
    bench = Bench(seed, periods=(4, 30))
    i = load * bench.i + 80 * np.sign(bench.pulses(0.23, samples / bench.samples))
    result = bench.analysed(i=i, mend=True)
    assert not {"glitch", "spike"} & set(kinds(result))
    assert result.peak_current == pytest.approx(np.abs(i).max(), abs=0.03)


def test_notches_in_the_supply_stay(seed):
    bench = Bench(seed, periods=(3, 10), samples=(400, 900))
    result = bench.analysed(vac=bench.vac - 0.7 * bench.crest * bench.pulses(0.2, 0.012))
    right = np.abs(-0.7 * pulse_harmonics(0.2, 0.012) - 1j * (np.arange(40) == 0))
    assert result.warnings == ()
    assert result.voltage_thd == pytest.approx(np.linalg.norm(right[1:]) / right[0], rel=0.05)


@pytest.mark.parametrize("shape", ["decay", "half sine"])
@pytest.mark.parametrize("samples", [0.5, 2, 8])
@pytest.mark.parametrize("before", [0, 1])
def test_an_inrush_keeps_its_peak(seed, shape, samples, before):
    bench = Bench(seed)
    since = np.arange(len(bench.t)) - int(bench.samples * bench.random.uniform(0.3, 4))
    if shape == "decay":
        pulse = np.exp(-np.abs(since) / samples) * (since >= 0)
    else:
        pulse = np.sin(np.pi * np.clip(since / (samples + 3), 0, 1))
    i = np.where(since < 0, before, 1) * bench.i + bench.amplitude * bench.random.uniform(6, 40) * pulse
    result = bench.analysed(i=i)
    assert result.peak_current == pytest.approx(np.abs(i).max(), abs=0.03)
    assert kinds(result) in (["surge"], ["spike"]) and "probe" not in " ".join(result.warnings)


def test_mending_takes_the_steady_state_after_an_inrush(seed):
    bench = Bench(seed)
    since = bench.t * bench.frequency - 2.3
    i = (bench.i + 20 * bench.amplitude * np.exp(-np.abs(since) / 0.03)) * (since > 0)
    assert_clean(result := bench.analysed(i=i, mend=True), bench)
    assert result.peak_current == pytest.approx(i.max(), abs=0.03)


def test_a_clipped_inrush_is_named_since_its_peak_is_wrong(seed):
    bench = Bench(seed)
    since = bench.t * bench.frequency - 2.3
    i = bench.i + 40 * bench.amplitude * np.exp(-np.abs(since) / 0.1) * (since > 0)
    signals = bench.capture(i=i)
    signals["i"] = np.minimum(signals["i"], 8 * bench.amplitude)
    capture = Capture("scope", tuple(Channel(role, "", bench.t, x) for role, x in signals.items()))
    assert "clipped" in kinds(analyze(capture, guess_roles(capture), mend=True))


def test_a_stepped_supply_from_a_ups_has_no_event(seed):
    bench = Bench(seed)
    wave = np.sign(bench.vac) * (np.abs(bench.vac) > 0.7 * bench.crest)
    assert bench.analysed(vac=bench.crest * wave, i=bench.amplitude * wave).warnings == ()


def test_one_impossible_sample_is_left_out_but_a_possible_one_only_on_request(seed):
    bench = Bench(seed)
    where = np.arange(len(bench.t)) == bench.random.integers(5, len(bench.t) - 5)
    for role, size in (("i", 50 * bench.amplitude), ("vac", 2 * bench.crest)):
        result = bench.analysed(**{role: getattr(bench, role) + size * where})
        assert kinds(result) == ["glitch"]
        assert_clean(result, bench)
    kept = bench.analysed(i=(i := bench.i + 3 * bench.amplitude * where))
    assert kinds(kept) == ["spike"] and kept.peak_current == pytest.approx(i.max(), abs=0.03)
    assert_clean(bench.analysed(i=i, mend=True), bench)


@pytest.mark.parametrize("gap", [0, 0.1, 0.4, 1, 5.3])
@pytest.mark.parametrize("jumps", [False, True])
def test_an_interruption_or_a_phase_jump_is_named_and_the_rest_analysed(seed, gap, jumps):
    bench = Bench(seed, periods=(6 + gap, 24))
    start = bench.random.uniform(2, bench.periods - gap - 2)
    jump = jumps * bench.random.choice([-120, -45, 10, 30, 90, 175])
    wave = np.sin(bench.angle + math.radians(jump) * bench.during(start, 99)) * ~bench.during(start, gap)
    result = bench.analysed(vac=bench.crest * wave, i=bench.amplitude * wave)
    assert_clean(result, bench)
    assert result.periods > bench.periods - gap - 2.7 and len(result.warnings) == bool(gap or jump)
    if gap > 0.1:
        assert number("for # ms", result) == pytest.approx(gap * bench.period * 1e3, abs=40 * bench.period)
    if gap or jump:
        assert number("t = # s", result) == pytest.approx(start * bench.period, abs=0.2 * bench.period)
    if jump:
        assert number("by #°", result) == pytest.approx(jump, abs=2)


@pytest.mark.parametrize(("level", "periods"), [(0.1, 2), (0.4, 10), (0.7, 0.5), (0.8, 3), (1.2, 5)])
def test_a_dip_or_a_swell_is_named(seed, level, periods):
    bench = Bench(seed, periods=(16, 24))
    scale = np.where(bench.during(bench.random.uniform(2, 4), periods), level, 1)
    assert_clean(result := bench.analysed(vac=scale * bench.vac, i=scale * bench.i), bench)
    assert number("to #%", result) == pytest.approx(100 * level, abs=3)


@pytest.mark.parametrize("at_start", [False, True])
def test_a_supply_that_is_switched_on_or_off(seed, at_start):
    bench = Bench(seed)
    on = bench.during(0, bench.random.uniform(3, bench.periods - 3)) != at_start
    assert_clean(result := bench.analysed(vac=on * bench.vac, i=on * bench.i), bench)
    assert kinds(result) == ["interruption"]


def test_a_transfer_to_a_source_of_another_level_and_frequency(seed):
    bench = Bench(seed, periods=(14, 30))
    start = bench.random.uniform(5, 9)
    after, faster = bench.during(start, 99), 0.02 * 2 * math.pi * (bench.t * bench.frequency - start)
    wave = np.where(after, 0.9 * np.sin(bench.angle + 1 + faster), np.sin(bench.angle))
    result = bench.analysed(vac=bench.crest * wave, i=bench.amplitude * wave)
    assert len(result.findings[0].spans) == 1 and number("steps to #%", result) == pytest.approx(90, abs=2)
    assert result.periods > bench.periods - 3 and result.current_thd < 4e-3


def test_an_event_in_a_short_record_is_left_out_or_the_figures_are_called_unreliable(seed):
    bench = Bench(seed, periods=(2.5, 5))
    start = bench.periods / 2 - 0.2
    wave = np.sin(bench.angle + 2 * bench.during(start, 99)) * ~bench.during(start, 0.4)
    result = bench.analysed(vac=bench.crest * wave, i=bench.amplitude * wave)
    if "unreliable" not in result.warnings[-1]:
        assert result.frequency == pytest.approx(bench.frequency, rel=3e-3) and result.current_thd < 0.01


def test_a_distorted_drifting_and_coarsely_recorded_supply_has_no_event(seed):
    bench = Bench(seed, periods=(3, 80), samples=(20, 300))
    angle = bench.angle * (1 + 0.02 * bench.t / bench.t[-1] * min(bench.periods / 40, 1))
    wave = (np.sin(angle) + 0.04 * np.sin(3 * angle) + 0.05 * np.sin(5 * angle + 1)) * (
        1 + 0.02 * np.sin(angle / 6)
    )
    vac = bench.crest * np.round(60 * wave + bench.random.normal(0, 1, len(wave))) / 60
    assert bench.analysed(vac=vac, i=bench.amplitude * np.sin(angle)).warnings == ()


@pytest.mark.parametrize("offset", [0, 0.02])
def test_noise_gets_no_verdict(seed, offset):
    bench = Bench(seed, periods=(1.5, 20))
    result = bench.analysed(i=offset - 0.002 * np.sin(bench.angle))
    assert "no current" in kinds(result) and not result.reversed_probe
    assert math.isnan(result.current_thd) and math.isnan(result.power_factor)
    assert "too little current" in result.harmonics.notes[0]


def test_a_probe_is_called_reversed_only_where_the_data_show_it(seed):
    bench = Bench(seed)
    assert bench.analysed(i=-bench.i).reversed_probe
    assert bench.analysed(i=0.1 * np.cos(bench.angle + 0.05)).warnings == ()  # a filter's capacitor
    ripple = 0.02 * bench.crest * np.sin(2 * bench.angle)
    assert bench.analysed(i=-bench.i, v=1.3 * bench.crest - ripple).reversed_probe
    inverter = bench.analysed(i=-bench.i, v=1.3 * bench.crest + ripple)
    assert inverter.warnings == ()
    assert_clean(inverter, bench, -bench.power)


@pytest.mark.parametrize("power", [8, 74, 77])
def test_no_limits_apply_at_75_w_or_less(seed, power):
    bench = Bench(5 * seed, samples=(400, 800))
    height = 2 * power / bench.crest / abs(pulse_harmonics(0.25, 0.05)[0])
    result = bench.analysed(i=height * bench.pulses(0.25, 0.05))
    assert result.power == pytest.approx(power, rel=0.01) and result.warnings == ()
    assert ("75 W or less" if power <= 75 else "Class D is exceeded") in " ".join(result.harmonics.notes)


@pytest.mark.parametrize("roles", [("vac", "i"), ("vac",), ("i",)])
@pytest.mark.parametrize("mend", [False, True])
def test_sensing_behind_a_diode_bridge_is_unfolded(seed, roles, mend):
    bench = Bench(seed, periods=(2.2, 20))
    signals = {"vac": bench.vac, "i": bench.i + 0.2 * bench.amplitude * np.sin(3 * bench.angle)}
    result = bench.analysed(mend, **{role: np.abs(x) if role in roles else x for role, x in signals.items()})
    assert kinds(result) == ["rectified"] and re.match(f"{' and '.join(roles)} (is|are) ", result.warnings[0])
    assert [result.frequency, result.power] == pytest.approx([bench.frequency, bench.power], rel=2e-3)
    assert result.current_thd == pytest.approx(0.2, abs=2e-3)


def test_rectified_channels_with_no_names_and_with_an_interruption(seed):
    bench = Bench(seed, periods=(14, 20))
    vac, i = bench.capture(vac=np.abs(bench.vac), i=np.abs(bench.i) ** 1.5).values()
    capture = Capture("scope", (Channel("CH1", "V", bench.t, vac), Channel("CH2", "A", bench.t, i)))
    assert {role: probe.channel for role, probe in guess_roles(capture).items()} == {"vac": "CH1", "i": "CH2"}
    assert supply_frequency(capture) == pytest.approx(bench.frequency, rel=1e-3)
    on = ~bench.during(5.1, bench.random.uniform(1, 3))
    assert_clean(result := bench.analysed(vac=on * np.abs(bench.vac), i=on * np.abs(bench.i)), bench)
    assert kinds(result) == ["rectified", "interruption"]


@pytest.mark.parametrize("bias", [1.0, 1.6, 5.0])
def test_a_bias_is_neither_rectified_nor_dc(seed, bias):
    bench = Bench(seed)
    result = bench.analysed(True, vac=bench.vac + bias * bench.crest, i=bench.i + bias * bench.amplitude)
    assert kinds(result) == ["offset", "offset"]
    assert_clean(result, bench)


@pytest.mark.parametrize("level", [-0.7, 0.3])
def test_a_logic_signal_is_not_rectified(seed, level):
    bench = Bench(seed)
    result = bench.analysed(vac=bench.crest * (np.sin(bench.angle) > level))
    assert kinds(result) == ["offset"] and result.frequency == pytest.approx(bench.frequency, rel=2e-3)


def test_the_mean_of_a_half_wave_load_is_no_offset(seed):
    bench = Bench(seed)
    result = bench.analysed(True, i=np.maximum(bench.i, 0))
    assert result.warnings == () and result.power == pytest.approx(bench.power / 2, rel=3e-3)
    with pytest.raises(InputError, match="half-wave rectified"):
        bench.analysed(vac=np.maximum(bench.vac, 0))


@pytest.mark.parametrize("ripple", [0, 0.02, 0.2])
def test_dc_is_named(seed, ripple):
    bench = Bench(seed)
    level = bench.crest * bench.random.choice([-0.15, 0.05, 1.2])
    if ripple > 0.1 and bench.frequency > 100:
        ripple = 0.05  # more, at 800 Hz, would be an aircraft's supply on a bias
    with pytest.raises(InputError, match="vac is DC"):
        bench.analysed(vac=level * (1 + ripple * np.sin(2 * bench.angle)))
