"""kmpc_simulate in Octave against the firmware on the switched model, for the other topologies."""

import numpy as np
import pytest
import scipy.io

from kmpc_core import Config, Session
from kmpc_core.files.exporters.matlab import export_matlab
from kmpc_drivers import run_scenario
from support import octave


@pytest.mark.parametrize("topology", ["unipolar", "totem-pole"])
def test_octaves_closed_loop_follows_the_topology_and_the_divider(topology, fast_model, tmp_path):
    config = Config(
        converter={"topology": topology, "control_frequency": 10e3},
        simulator={"model": "switched", "single_legs": False, "current_noise": 0, "voltage_noise": 0},
        scenario={"settle": 0.2, "duration": 0.12},
    )
    ours = run_scenario(config, "kmpc-fast", fast_model)
    export_matlab(Session(runs=(ours,)), tmp_path)
    octave("[~, d] = kmpc_load(); r = kmpc_simulate(d{end}, 10); save -v7 r.mat r", tmp_path)
    theirs = scipy.io.loadmat(tmp_path / "r.mat", simplify_cells=True)["r"]
    steady = slice(-700, -600)
    ripples = [
        np.mean(peak[steady] - np.abs(i[steady]))
        for peak, i in ((theirs["i_peak"], theirs["i"]), (ours.i_peak, ours.i))
    ]
    assert ripples[0] == pytest.approx(ripples[1], abs=0.04)  # the topologies are 0.1 A and more apart
    np.testing.assert_allclose(theirs["v"][steady], ours.v[steady], atol=0.05)
    # The firmware's limiter keeps a margin that the ideal one does not, so its bus recovers later.
    np.testing.assert_allclose(theirs["v"][-600:], ours.v[-600:], atol=0.5)
    assert theirs["i_peak"][-600:].max() == pytest.approx(ours.i_peak[-600:].max(), abs=0.15)
