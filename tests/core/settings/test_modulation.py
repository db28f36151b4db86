"""The modulation interface against a comparator's waveform, and the settings that choose it."""

import numpy as np
import pytest

from kmpc_core import Config, InputError
from kmpc_core.settings.modulation import Modulation


def waveform(topology, duty):
    """The bridge's voltage over the bus's, through one carrier period."""
    carrier = 1 - 4 * np.abs((np.arange(40_000) + 0.5) / 40_000 - 0.5)
    if topology == "bipolar":
        return 2.0 * (carrier < duty) - 1
    if topology == "unipolar":
        return 1.0 * (carrier < duty) - (carrier < -duty)
    return 1.0 * (carrier < 2 * (duty % 1) - 1) - (duty < 0)


@pytest.mark.parametrize("topology", ["bipolar", "unipolar", "totem-pole"])
def test_levels_edges_and_ripple_are_the_waveforms(topology):
    modulation = Modulation(topology, 50e3)
    duties = np.random.default_rng(0).uniform(-0.99, 0.99, 20)
    for duty, ripple in zip(duties, modulation.half_ripple(400.0, duties, 1e-3), strict=True):
        s = waveform(topology, duty)
        current = np.cumsum(s.mean() - s) * 400 / (1e-3 * 50e3 * len(s))
        assert modulation.levels(duty) == (s.min(), s.max())
        assert modulation.sampled_level(duty) == s[0]
        assert modulation.edges == np.count_nonzero(np.diff(s))
        assert ripple == pytest.approx(np.ptp(current) / 2, abs=1e-3)
        assert ripple <= modulation.largest_half_ripple(400.0, 1e-3)


@pytest.mark.parametrize(("asked", "divider"), [(None, 1), (100e3, 1), (33.33e3, 3), (25e3, 4)])
def test_the_control_frequency_is_the_carrier_over_a_whole_number(asked, divider):
    rig = Config(converter={"switching_frequency": 100e3, "control_frequency": asked}).converter
    assert (rig.carriers_per_interrupt, rig.interrupt_frequency) == (divider, 100e3 / divider)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        (9e3, "the nearest is 10000 Hz"),
        (30e3, "the nearest is 20000 Hz"),
        (1e3, "at least 40 times the supply"),
    ],
)
def test_another_control_frequency_is_refused(asked, message):
    with pytest.raises(InputError, match=message):
        Config(converter={"control_frequency": asked})


def test_samples_are_counted_in_control_periods():
    assert Config(converter={"control_frequency": 4e3}).samples_per_period == 40
    with pytest.raises(InputError, match="control periods in a supply period"):
        Config(converter={"control_frequency": 4e3}, device={"samples_per_period": 100})


def test_a_mismatched_carrier_keeps_the_divider():
    config = Config(converter={"control_frequency": 10e3}, mismatch={"switching_frequency": 21e3})
    assert config.plant.interrupt_frequency == 10.5e3
    assert config.changed(mismatch={"control_frequency": 7e3}).plant.carriers_per_interrupt == 3
