"""kmpc-fast is compared with rivals at their best, and what earlier releases saved keeps its meaning."""

import json
import shutil

import pytest

from kmpc_core import Config, load_config, load_session, rig_preset, save_session
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.inner_loop.interface import Option
from kmpc_core.signals.bound import recovery_bound
from kmpc_drivers import run_scenario
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.loop import Loop, Retune
from kmpc_drivers.running.outcome import MemoryLog
from kmpc_drivers.running.recovery import Workspace
from kmpc_drivers.studies.responses import simulated_loop_gain
from support import DATA

BRIEF = Config(scenario={"settle": 0.6, "duration": 0.3})
SINUSOIDAL = BRIEF.changed(pi_tuned={"flat_top": False})
RELEASED_LAW = (2.1, 90.0, False)


def law(setup):
    return pytest.approx((setup.voltage_kp, setup.voltage_ki, Option.PI_FLAT_TOP in setup.options))


def pi_law(config):
    return law(Design.of(config, "pi-tuned").build().setup)


@pytest.mark.parametrize("rig", ["paper", "usual-lab"])
@pytest.mark.parametrize("controller", ["pi-tuned", "energy"])
def test_the_defaults_have_6_db_and_40_degrees(rig, controller):
    margins = simulated_loop_gain(Design.of(rig_preset(rig), controller)).margins
    assert margins.gain_margin_db > 6 and margins.phase_margin_deg > 40


def test_with_the_flat_top_the_pi_recovers_sooner_than_any_sinusoid_could():
    flat, sinusoidal = (run_scenario(config, "pi-tuned").metrics for config in (BRIEF, SINUSOIDAL))
    assert flat.recovery_time < 0.021 < recovery_bound(BRIEF).sinusoid < sinusoidal.recovery_time
    assert flat.peak_current <= 4.0 and flat.current_thd < 0.01


def test_the_flat_top_changes_during_a_run():
    job, log, requests = Job.run(Design.of(SINUSOIDAL, "pi-tuned")), MemoryLog(), [Retune(BRIEF)]
    run = log.outcome(job, Loop(job, log).run(lambda: requests.pop() if requests else None)).run()
    assert run.retuned and run.metrics.recovery_time < 0.021


def test_typed_gains_hold_under_either_law():
    assert pi_law(SINUSOIDAL) == RELEASED_LAW
    for flat_top in (False, True):
        typed = {"voltage_kp": 0.7, "voltage_ki": 3.0, "flat_top": flat_top}
        assert pi_law(Config(pi_tuned=typed)) == (0.7, 3.0, flat_top)


def test_collections_and_the_soft_start_are_the_same_under_either_law():
    assert law(Job.collection(BRIEF, "current").make_controller().setup) == RELEASED_LAW
    board = {"simulator": {"as_board": True}, "mismatch": {"load_power": 0.0}}
    flat, sinusoidal = (run_scenario(config.changed(**board), "pi-tuned") for config in (BRIEF, SINUSOIDAL))
    assert flat.v[0] == pytest.approx(sinusoidal.v[0], abs=1e-4)


@pytest.mark.parametrize("name", ["session-v1.mat", "session-v2.mat"])
def test_a_released_session_opens_as_the_law_that_it_ran_and_stays_so(name, tmp_path):
    session = load_session(DATA / name)
    save_session(session, tmp_path / name)
    for each in (session, load_session(tmp_path / name)):
        for entry in (each, *each.runs, *each.controllers):
            assert not entry.config.pi_tuned.flat_top and entry.config.pi_tuned.voltage_kp is None


def test_a_released_journal_of_the_pi_does_too():
    workspace = Workspace()
    job = shutil.copytree(DATA / "journal-v1", workspace.new_journal()) / "job.json"
    job.write_text(json.dumps(json.loads(job.read_text()) | {"controller": "pi-tuned"}))
    (run,) = workspace.recover()[0].runs
    workspace.discard()
    assert law(run.design.build().setup) == RELEASED_LAW


def test_a_released_toml_file_does_too_but_a_typed_one_gets_the_default(tmp_path):
    path, saved = tmp_path / "c.toml", Config().to_toml()
    released = saved.replace("[pi_tuned]\nflat_top = true\n", "")
    for text, flat_top in ((saved, True), (released, False), ("[objective]\nvoltage = 50", True)):
        path.write_text(text, encoding="utf-8")
        assert load_config(path).pi_tuned.flat_top == flat_top
