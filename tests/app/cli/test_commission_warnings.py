from pathlib import Path

MISREAD = """
[simulator]
supply_gain_error = {0}
voltage_gain_error = {0}
[excitation]
periods = 100
test_periods = 30
"""


def test_misread_voltages_are_warned_of_and_not_called_ready(kmpc):
    Path("c.toml").write_text(MISREAD.format(-0.08))
    out = kmpc("commission", "--config", "c.toml", "--out", "s.mat")
    assert "a true 52.2 V" in kmpc.errors and "First check the voltage sensors" in out and "Ready" not in out


def test_a_bus_that_could_pass_its_trip_is_not_lifted(kmpc):
    Path("c.toml").write_text(MISREAD.format(-0.15))
    result = kmpc("commission", "--config", "c.toml", "--out", "s.mat", "--json", status=1)
    assert not result["passed"] and "not lifted" in result["warnings"][0] and "nameplate" in kmpc.errors
