"""Start-up pulses that grow from very small, until they show the inductance.

A board sizes its pulses for the inductance that it is told, and stops if they show another.
"""

import math

import numpy as np

from kmpc_core.estimation.wiring_check import CHECK_INDUCTOR, inductance_at_limit
from kmpc_core.inner_loop.interface import PULSE_FAULTS, Fault, Mode, fault_in_words, inner_loop_setup
from kmpc_core.settings.config import Config
from kmpc_core.settings.si_prefixes import with_unit
from kmpc_drivers.running.outcome import Outcome

_FIRST = 0.5  # of the inductance whose ripple alone would reach the limit
_GROWTH = 2.5
# Of the supply's crest over the limit. A board sees ten times the inductance that it is told, and under a dead
# current sensor nothing but this stops the pulses' growth.
_LAST_REACTANCE = 0.035
_MOST_TRIES = 8
_MOST_RIPPLE = 0.7  # of the limit
_CONFIRMED = 1.6  # the most by which pulses may differ from those that sized them
_FLASH = "flash the sources that `kmpc firmware` writes"


def _was_refused(outcome: Outcome) -> bool:
    """By the board, for what its pulses showed. A job that was stopped as well must not be tried again."""
    setup, measured = inner_loop_setup(outcome.job.config, Mode.PI_TUNED), outcome.delivery.pulse_inductance
    refusals = [fault_in_words(fault, measured, setup) for fault in PULSE_FAULTS]
    return outcome.delivery.pulses_refused and outcome.fault in refusals


class PulseSearch:
    """Once `takes` returns False, `inductance` is the measured one unless there is a `failure`."""

    def __init__(self, config: Config, *, sensor_works: bool) -> None:
        rig, self._at_limit = config.converter, inductance_at_limit(config)
        first = _FIRST * self._at_limit
        last = max(_LAST_REACTANCE * rig.supply_peak / (rig.omega * config.objective.current_limit), first)
        self._blind = np.geomspace(first, last, 1 + math.ceil(math.log(last / first, _GROWTH))).tolist()
        self._sensor_works = sensor_works
        self.inductance, self.tries, self.failure = first, 0, ""

    def takes(self, outcome: Outcome) -> bool:
        """Of pulses that were sized for `inductance`. Returns whether to try again."""
        told, measured, refused = self.inductance, outcome.delivery.pulse_inductance, _was_refused(outcome)
        self.tries += 1
        larger = next((size for size in self._blind if size > told), 0.0)
        self.inductance = measured or larger
        ripple = self._at_limit / measured if measured else 0.0
        if ripple > _MOST_RIPPLE * (_CONFIRMED if refused else 1):
            self.failure = (
                f"the pulses show only {with_unit(measured, 'H', 2)}, whose ripple of "
                f"{ripple:.0%} of the limit leaves no room: {CHECK_INDUCTOR}"
            )
        elif not refused:
            self.failure = "" if measured else self._why_unmeasured(outcome)
        elif not self.inductance:
            self.failure = self._why_no_current(outcome)
        elif 1 / _CONFIRMED < measured / told < _CONFIRMED or self.tries >= _MOST_TRIES:
            self.failure = outcome.fault
        else:
            return True
        return False

    def _why_unmeasured(self, outcome: Outcome) -> str:
        if (explained := outcome.explained_fault) == Fault.OVERCURRENT.message and self.tries == 1:
            return f"{outcome.fault} in the smallest pulse: {CHECK_INDUCTOR}"
        return (
            explained or f"the board has the firmware of release 1.0, which measures no inductance: {_FLASH}"
        )

    def _why_no_current(self, outcome: Outcome) -> str:
        sensor = "" if self._sensor_works else ", and the current sensor"
        firmware = f". If the board has the firmware of release 1.0, {_FLASH}" * outcome.job.on_device
        return f"the pulses moved no current: check the gate drivers and their enable line{sensor}{firmware}"
