import subprocess
from pathlib import Path

import numpy as np
import pytest

from kmpc_core import save_session
from support import need_tool


def test_the_default_kmpc_fast_passes_and_is_reported(kmpc, full_session):
    need_tool("pdftotext")
    save_session(full_session, "s.mat")
    found = kmpc("qualify", "--controller", "kmpc-fast", "--session", "s.mat", "--report", "r.pdf", "--json")
    checks = {check["name"]: check for check in found["checks"]}
    assert (found["passed"], found["warnings"]) == (True, [])
    assert all(check["passed"] and check["margin"] >= 0 for check in checks.values())
    assert checks["Phase margin"]["value"] == found["voltage_loop"]["phase_margin_deg"] > 40
    assert 20 < found["voltage_loop"]["crossover_hz"] < 50
    # With no supply, the bus gives the load's 48 W for 20 ms, from somewhere in its ripple.
    assert checks["No supply for 1 period: dip"]["value"] == pytest.approx(
        48 - (48**2 - 2 * 46 * 0.02 / 4560e-6) ** 0.5, abs=0.5
    )
    assert [point["share"] for point in found["loads"]] == [0.1, 0.25, 0.5, 0.75, 1.0]
    assert found["loads"][-1]["harmonics"]["class_a"] | {"limits": 0} == {
        "applies": False,
        "passed": None,
        "limits": 0,
    }
    text = " ".join(subprocess.check_output(["pdftotext", "-layout", "r.pdf", "-"], encoding="utf-8").split())
    for words in (
        f"passes all {len(checks)} checks",
        f"{checks['Gain margin']['value']:.1f} dB",
        "pre-compliance",
    ):
        assert words in text


def test_a_limit_that_is_missed_and_a_run_that_trips_fail(kmpc):
    Path("c.toml").write_text(
        "[qualify]\ndip = 3\nphase_margin = 60\n[simulator]\nas_board = true\n[link]\ntrip_voltage = 49.2"
    )
    lines = kmpc("qualify", "--controller", "pi-tuned", "--config", "c.toml", status=1).splitlines()
    row = {line.split("  ")[0]: line for line in lines}
    assert "FAIL" in row["Phase margin"] and "pass" in row["Load from 10 to 100%: dip"]
    assert "at most 3.00 V" in row["The scenario: dip"] and "FAIL" in row["The scenario: dip"]
    assert "voltage passed its trip" in row["Load from 100 to 10%: peak"]
    assert lines[-1].startswith("pi-tuned fails ")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--controller", "fast"], "kmpc-fast"),
        (["--controller", "pi", "--device", "127.0.0.1:9"], "--arm"),
        (["--controller", "open-loop", "--device", "127.0.0.1:9", "--arm"], "no voltage loop"),
        (["--controller", "pi", "--report", "absent/r.pdf"], "does not exist"),
    ],
)
def test_bad_input_is_refused_at_once(kmpc, arguments, words):
    kmpc("qualify", *arguments, status=2)
    assert words in kmpc.errors


def test_analyze_holds_a_capture_to_the_classes(kmpc):
    t = np.arange(4000) / 20e3
    angle = 2 * np.pi * 50 * t
    columns = [t, 325 * np.sin(angle), 2**0.5 * (2 * np.sin(angle) + 1.8 * np.sin(3 * angle))]
    np.savetxt("c.csv", np.transpose(columns), delimiter=",", header="t,vac,i", comments="")
    found = kmpc("analyze", "c.csv", "--json")["harmonics"]
    assert found["currents"][:3] == pytest.approx([2, 0, 1.8], abs=1e-3)
    assert (found["class_a"]["passed"], found["class_d"]["passed"]) == (True, False)
    assert "Class D is exceeded: order 3 is at 115% of its limit" in kmpc("analyze", "c.csv")
