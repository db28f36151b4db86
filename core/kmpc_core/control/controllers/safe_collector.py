"""Excitation that stays within the current and voltage limits."""

import math

import numpy as np

from kmpc_core.arrays import Array
from kmpc_core.control.controllers.collection_monitor import CollectionMonitor
from kmpc_core.control.controllers.collector import Collector
from kmpc_core.control.mpc import Status
from kmpc_core.errors import InputError, RunFault
from kmpc_core.inner_loop.interface import FLAGS, MU, Command, Flag, I, Mode, V
from kmpc_core.settings.config import Config, InputKind

_SETTLED_PERIODS, _MOST_FINDING_PERIODS = 20, 250
_SETTLED_ERROR = 0.004  # of the set-point
_TRIAL_PERIODS, _TRIALS = 5, 18
PREPARATION_PERIODS = _SETTLED_PERIODS + _TRIAL_PERIODS * (_TRIALS + 2)
_FIRST_AMPLITUDE = 0.01  # of the change of input that alone would drive the limit current
_MOST_GROWTH, _BACK_OFF, _CREEP = 1.8, 0.93, 1.003
_CURRENT_CEILING = 0.97  # of the current limiter's level, so that the data show the converter alone
_VOLTAGE_BAND = 0.04  # of the set-point, and at most half the way down to the supply peak
_SHARE = 0.6  # of the room that each input may use alone
_WEAK_LOOP = 0.05  # its crossover, as a fraction of the supply frequency
_LEAST_ROOM = 0.02  # of the ceiling
_LIMITED_ROOM, _MOST_LIMITED = 0.1, 0.4  # shares of a period's samples


def _ripple(config: Config) -> Array:
    """What the design's ripple adds (A) at each sample of a period."""
    sines = np.sin(2 * math.pi * np.arange(config.samples_per_period) / config.samples_per_period)
    return np.array([config.guard_level - config.level_at(sine) for sine in sines])


def check_room_to_excite(config: Config) -> None:
    """From the design values, so before anything is energised."""
    ripple = _ripple(config)
    sines = np.abs(np.sin(2 * math.pi * np.arange(len(ripple)) / len(ripple)))
    peak = float((abs(config.operating_point.current) * sines + ripple).max())
    usable = (1 - _LEAST_ROOM) * _CURRENT_CEILING * (1 - config.device.guard_margin)
    if peak > usable * config.objective.current_limit:
        raise InputError(
            f"safe collection would have no room to excite: the load alone takes the current to {peak:.3g} A. "
            f"Lower the load, or raise the current limit to at least {1.005 * peak / usable:.3g} A"
        )


class SafeCollector(Collector):
    """Finds the real operating point under the tuned PI, then grows a tiny excitation around it.

    Each input is tried alone and grown until it uses its share of the room to the limits. From then on both
    shrink after any period that came too close, and creep back otherwise. The current limiter is always on.
    """

    def __init__(self, config: Config, inputs: InputKind) -> None:
        super().__init__(config, inputs, guard=True)
        self.status = self._stage = Status.FINDING
        rig, voltage = config.converter, config.objective.voltage
        impedance = math.hypot(rig.resistance, rig.omega * rig.inductance)
        full_scale = config.objective.current_limit * (impedance / voltage if inputs == "duty" else 1.0)
        self._allowed = np.full(2, _FIRST_AMPLITUDE * full_scale)
        self._amplitude = np.zeros(2)
        self._ceiling = _CURRENT_CEILING * config.guard_level
        self._ripple = _ripple(config)
        self._band = min(_VOLTAGE_BAND * voltage, (voltage - rig.supply_peak) / 2)
        # A current source does not hold the bus as a fixed duty does, so it needs a weak loop.
        loop_gain = _WEAK_LOOP * rig.omega * 2 * rig.capacitance * voltage / rig.supply_peak
        self._loop_gain = loop_gain if inputs == "current" else 0.0
        self._period: list[Array] = []
        self._monitor = CollectionMonitor(config, self.setup.samples_per_window)
        self._settled_inputs: list[Array] = []
        # The peak current (A), the lowest and highest mean of v (V), and the largest share of limited samples.
        self._extremes = np.zeros(4)
        self._quiet_peak, self._quiet_voltage, self._quiet_limited = 0.0, voltage, 0.0
        self._reset_extremes()

    def _reset_extremes(self) -> None:
        self._extremes[:] = 0.0, math.inf, -math.inf, 0.0

    def _observe(self, samples: Array) -> None:
        needed = self._monitor.current
        self._monitor.observe(samples)
        if self._mode is Mode.CURRENT:  # under a fixed duty, the current follows the load by itself
            self._centre[0] += self._monitor.current - needed
        self._period.append(samples)

    def _end_period(self) -> None:
        samples, self._period = np.concatenate(self._period), []
        whole = bool(np.isfinite(samples[:, I]).all())
        if whole:
            limited = np.mean(samples[:, FLAGS].astype(np.int64) & int(Flag.LIMITING) != 0)
            peak = max((np.abs(samples[:, I]) + self._ripple).max(), self._config.guard_level * (limited > 0))
            mean, (most, lowest, highest, share) = samples[:, V].mean(), self._extremes
            self._extremes[:] = max(most, peak), min(lowest, mean), max(highest, mean), max(share, limited)
        if self._stage is Status.FINDING:
            self._find(samples, whole)
        elif self._stage is Status.GROWING:
            if self._periods_in_stage % _TRIAL_PERIODS == 0:
                self._end_trial(self._periods_in_stage // _TRIAL_PERIODS - 2)
        else:
            if whole:
                crept = np.minimum(self._amplitude * _CREEP, self._allowed)
                self._amplitude = self._amplitude * _BACK_OFF if self._room_used() > 1 else crept
            self._reset_extremes()
            super()._end_period()

    def _find(self, samples: Array, whole: bool) -> None:
        voltage = self._config.objective.voltage
        if whole and abs(samples[:, V].mean() - voltage) > _SETTLED_ERROR * voltage:
            self._settled_inputs.clear()
        elif whole:
            angle = 2 * math.pi * np.arange(len(samples)) / len(samples)
            signal = samples[:, MU if self._mode is Mode.DUTY else I]
            if self._mode is Mode.DUTY:  # the PI's duty is reported as applied, half a control period on
                angle += self.setup.omega / (2 * self._config.converter.interrupt_frequency)
            self._settled_inputs.append(
                2 / len(samples) * np.array([signal @ np.sin(angle), signal @ np.cos(angle)])
            )
        if len(self._settled_inputs) >= _SETTLED_PERIODS:
            self._centre = np.mean(self._settled_inputs[_SETTLED_PERIODS // 2 :], axis=0)
            self._monitor.hold()
            self._enter(Status.GROWING)
        elif self._periods_in_stage >= _MOST_FINDING_PERIODS:
            raise RunFault(
                "no operating point was found: the set-point cannot be held within the current limit. "
                "Lower the load, or raise the limit"
            )

    def _room_used(self) -> float:
        """The share of the room between the quiet converter and the limits that the extremes took."""
        peak, lowest, highest, limited = self._extremes
        if self._quiet_peak < (1 - _LEAST_ROOM) * self._ceiling:
            by_current = (peak - self._quiet_peak) / (self._ceiling - self._quiet_peak)
        else:  # a distorted current touches the limiter even unexcited
            by_current = (limited - self._quiet_limited) / _LIMITED_ROOM
        return float(
            max(
                by_current,
                (highest - self._quiet_voltage) / self._band,
                (self._quiet_voltage - lowest) / self._band,
            )
        )

    def _end_trial(self, trial: int) -> None:
        """Trial -1 lets the hand-over die away, trial 0 is quiet, and the rest take the inputs in turn."""
        if trial == 0 and self._extremes[0] > 0:
            self._quiet_peak, self._quiet_voltage = self._extremes[0], self._extremes[1:3].mean()
            self._quiet_limited = self._extremes[3]
            if self._quiet_limited > _MOST_LIMITED:
                raise RunFault(
                    f"there is no room to excite: the limiter already acts {self._quiet_limited:.0%} of the time. "
                    "Lower the load, or raise the current limit"
                )
        elif trial > 0 and self._extremes[0] > 0:
            growth = _SHARE / max(self._room_used(), _SHARE / _MOST_GROWTH)
            self._allowed[(trial - 1) % 2] *= growth
        self._reset_extremes()
        if trial >= _TRIALS:
            self._amplitude = self._allowed.copy()
            self._enter(Status.TRAINING)
        elif trial >= 0:
            self._amplitude = self._allowed * np.eye(2)[trial % 2]

    def _command(self, window: int) -> Command:
        voltage = self._config.objective.voltage
        if self._stage is Status.FINDING:
            return Command(window, Mode.PI_TUNED, 0.0, 0.0, voltage)
        command = super()._command(window)
        error = voltage - self.z[2]
        return command._replace(u1=command.u1 + self._loop_gain * error) if math.isfinite(error) else command
