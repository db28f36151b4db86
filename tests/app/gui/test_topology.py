"""Choosing the topology and the control frequency in the window."""


def test_the_circuit_and_the_ripple_follow_the_topology(user):
    collect = user.go("Collect")
    assert user.field("converter.control_frequency").placeholderText() == "20k"
    for topology, caption, ripple in (
        ("unipolar", "Unipolar PWM", "0.15 A"),
        ("totem-pole", "slow leg", "0.3 A"),
    ):
        user.choose(user.field("converter.topology"), topology)
        assert caption in collect.circuit.accessibleDescription()
        assert f"±{ripple}" in collect.operating_point.text()
    user.click("Supply and parts")
    user.type("converter.slow_leg_capacitance", "4.7n")
    assert "Cs 4.7 nF" in collect.circuit.accessibleDescription()


def test_a_control_frequency_that_is_no_whole_share_is_refused_in_place(user):
    user.go("Collect")
    user.type("converter.control_frequency", "9k")
    assert "the nearest is 10" in user.studio.refused["converter", "control_frequency"][1]
    user.type("converter.control_frequency", "10k")
    assert user.studio.config.converter.carriers_per_interrupt == 2
