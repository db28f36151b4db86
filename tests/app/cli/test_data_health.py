import numpy as np
import pytest

from kmpc_core import load_session
from support import FAULTY, ROOT

MAINS = ROOT.parent / "shared" / "faulty-data"
needs_mains_files = pytest.mark.skipif(not MAINS.is_dir(), reason="../shared/faulty-data is absent")


def test_faults_are_warned_of_and_mended_on_request(kmpc):
    table = np.loadtxt(FAULTY / "good.csv", delimiter=",", skiprows=1)
    table[:, 1] += 0.2
    table[:, 4], table[5025, 1] = np.roll(table[:, 4], 100), 9.9e37
    np.savetxt("f.csv", table, delimiter=",", header="t,i,v,vac,mu", comments="")
    listed = kmpc("inspect", "f.csv", "--json")
    assert (listed["channels"][0]["missing"], listed["notes"]) == (
        1,
        ["i is over range at sample 5026 (t = 1.005 s)"],
    )
    text = " ".join(kmpc("identify", "f.csv", "--out", "s.mat", "--json")["warnings"])
    assert all(
        words in text for words in ("sample 5026", "mu is late", "offset of 0.19", "unstable", "--mend")
    )
    mended = kmpc("identify", "f.csv", "--mend", "--out", "s.mat", "--json")
    assert mended["B"][1][1] == pytest.approx(-92.4, rel=0.01) and "unstable" not in " ".join(
        mended["warnings"]
    )
    assert "It was removed" in kmpc("analyze", "f.csv", "--mend", "--json")["warnings"][1]
    assert kmpc("estimate", "f.csv", "--mend", "--json")["converter"]["inductance"] == pytest.approx(
        1e-3, rel=0.02
    )


def test_a_gate_signal_and_a_split(kmpc):
    found = kmpc(
        "identify", FAULTY / "gate-edges.mat", "--map", "mu=gate*0.1333333-1", "--out", "s.mat", "--json"
    )
    np.testing.assert_allclose(found["B"][:3], [[11.1, 18.0], [19.1, -94.3], [-46.6, -54.5]], rtol=0.04)
    found = kmpc("identify", FAULTY / "good.csv", "--split", 0.3, "--out", "s.mat", "--json")
    assert found["warnings"] == [] and min(found["fits"]["good, test"]) > 70
    assert [(r.periods, r.held_out) for r in load_session("s.mat").recordings] == [(84, False), (36, True)]


def test_files_that_hold_the_roles_between_them_are_merged(kmpc):
    table = np.loadtxt(FAULTY / "good.csv", delimiter=",", skiprows=1)
    np.savetxt("scope.csv", table[:, :4], delimiter=",", header="t,i,v,vac", comments="")
    np.savetxt("logger.csv", table[:, [0, 4]], delimiter=",", header="t,mu", comments="")
    found = kmpc("identify", "scope.csv", "logger.csv", "--out", "s.mat", "--json")
    assert found["B"][1][1] == pytest.approx(-92.4, rel=0.01)


@needs_mains_files
@pytest.mark.parametrize(
    ("name", "figures", "words"),
    [
        ("zero-crossing-spikes-10", {"current_thd": 0.238, "peak_current": 6.15}, "order 39 is at 170%"),
        ("inrush", {"peak_current": 63.0}, "as in an inrush"),
        ("ups-transfer", {"frequency": 50, "current_thd": 0}, "jumps in phase by +120°"),
        ("interruption-5", {"frequency": 50, "power": 528}, "interrupted for 100 ms"),
        ("no-load", {}, "too little current for a verdict"),
        ("narrow-pulses-10-periods", {"power": 62}, "75 W or less"),
        ("rectified-sense", {"frequency": 50, "power": 528}, "vac and i are rectified"),
    ],
)
def test_loads_on_the_mains_that_were_simulated_elsewhere(kmpc, name, figures, words):
    found = kmpc("analyze", MAINS / f"{name}.csv", "--json")
    assert {key: found[key] for key in figures} == pytest.approx(figures, rel=1e-3, abs=1e-3)
    text = " ".join([*found["warnings"], *found["harmonics"]["notes"]])
    assert words in text and "probe" not in text and not found["reversed_probe"]


@needs_mains_files
@pytest.mark.parametrize(
    ("name", "words", "within"),
    [
        ("trip", "gates are off", 0.01),
        ("startup", "gates are off", 0.01),
        ("totem-pole", "totem-pole's", 0.03),
    ],
)
def test_converters_on_the_mains_that_were_simulated_elsewhere(kmpc, name, words, within):
    found = kmpc("estimate", MAINS / f"est-{name}.csv", "--config", MAINS / "mains.toml", "--json")
    parts = [found["converter"][key] for key in ("inductance", "capacitance")]
    assert parts == pytest.approx([2e-3, 1e-3], rel=within) and words in found["warnings"][0]
