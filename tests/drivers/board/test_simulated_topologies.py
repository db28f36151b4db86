"""The stand-in and a port with the five functions, around a totem-pole with a divider and a source on its bus."""

import numpy as np
import pytest

from boards import Bench, LibraryBoard, SoftBoard
from kmpc_core import Config


@pytest.mark.parametrize("kind", [SoftBoard, LibraryBoard])
def test_the_sources_power_goes_to_the_supply(kind):
    config = Config(
        converter={"topology": "totem-pole", "control_frequency": 10e3, "load_power": -60.0},
        scenario={"settle": 1.2, "duration": 0.1, "events": []},
    )
    bench = Bench(kind(config))
    try:
        outcome = bench.run(config, "pi-tuned")
    finally:
        bench.close()
    run = outcome.run()
    assert outcome.fault == "" and bench.board.peak < 4
    assert np.mean((run.vac * run.i)[-400:]) == pytest.approx(-60 + 0.01 * 48**2, abs=1)
