"""Estimation for each topology, on captures from a separately written rectifier."""

import functools

import numpy as np
import pytest

from conditions import TOPOLOGIES
from kmpc_core import Nameplate, config_from_nameplate, estimate, recording_from_arrays
from kmpc_core.estimation.topology_check import has_more_ripple, other_topologies
from kmpc_core.settings.measured import trusting_only_the_nameplate
from pi_rectifier import PiRectifier

RIG = {"periods": 24, "inductance": 1.2e-3}


@functools.cache
def capture(topology):
    return PiRectifier(topology=topology, **RIG).capture()


def typed(topology, **converter):
    plate = Nameplate(
        supply_rms=120,
        frequency=60,
        topology=topology,
        switching_frequency=25e3,
        voltage=220,
        current_limit=10,
    )
    return config_from_nameplate(plate).changed(converter={"capacitance": 1.5e-3, **converter})


@functools.cache
def recording(topology):
    return recording_from_arrays(**capture(topology), config=typed(topology))


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_the_parts_are_measured_within_their_uncertainty(topology):
    found, true = estimate(recording(topology)), PiRectifier(**RIG)
    for key, share in {"inductance": 0.03, "capacitance": 0.02, "resistance": 0.1, "dead_time": 0.3}.items():
        assert found.converter[key] == pytest.approx(getattr(true, key), rel=share), key
        assert abs(found.converter[key] - getattr(true, key)) < 3 * found.uncertainty[key], key


@pytest.mark.parametrize("true", TOPOLOGIES)
@pytest.mark.parametrize("setting", TOPOLOGIES)
def test_only_a_wrong_topology_is_named(true, setting):
    assert other_topologies(recording(true), typed(setting)) == [true] * (true != setting)


def test_the_ripple_grows_from_unipolar_through_totem_pole_to_bipolar():
    more = {(a, b) for a in TOPOLOGIES for b in TOPOLOGIES if has_more_ripple(a, typed(b))}
    assert more == {("bipolar", "totem-pole"), ("bipolar", "unipolar"), ("totem-pole", "unipolar")}


def test_a_logged_fast_leg_sets_the_topology():
    columns, config = capture("totem-pole"), typed("bipolar")
    logged = recording_from_arrays(**columns | {"mu": np.mod(columns["mu"], 1)}, config=config)
    assert "set the topology to totem-pole" in logged.findings[0].text
    found = estimate(logged)
    assert found.converter["inductance"] == pytest.approx(RIG["inductance"], rel=0.03)
    assert "topology totem-pole, not bipolar" in found.disagreements(config)
    assert found.applied_to(config).converter.topology == "totem-pole"


def test_what_cannot_be_measured_is_kept_as_typed():
    kept = {"control_frequency": 12.5e3, "input_capacitance": 2.2e-6}
    start = trusting_only_the_nameplate(typed("unipolar", **kept), on_device=True).converter
    measured = estimate(recording("unipolar")).measured(start)
    assert measured.model_dump(include={"topology", *kept}) == kept | {"topology": "unipolar"}
