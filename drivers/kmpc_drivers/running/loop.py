"""The run loop: read a window, step the controller, send the input. It always ends with the bridge off."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from kmpc_core.control.controllers.base import SometimesLinear
from kmpc_core.control.injection import Injection
from kmpc_core.control.live_settings import (
    SET_POINTS,
    Acknowledgement,
    Key,
    LiveSettings,
    independent_parts,
    value_of,
    with_values,
)
from kmpc_core.control.on_board.watcher import Watcher
from kmpc_core.errors import InputError, RunFault
from kmpc_core.inner_loop.interface import Command, InnerLoopSetup, T, V, for_soft_start
from kmpc_core.settings.config import Config
from kmpc_core.settings.scenario import Event
from kmpc_core.signals.recording import Delivery
from kmpc_drivers.board.hosting import HostingDriver
from kmpc_drivers.driver import Block, Driver, FastPath
from kmpc_drivers.running.job import Job

_MOST_FAST_WINDOWS = 200  # windows between two looks at the requests
_SLOWEST_SUPPLY = 0.7  # of the design frequency
_HARMFUL_LAG_PERIODS = 5  # of the supply

Step = tuple[float, ...]
"""One row of `kmpc_core.session.run.STEP_COLUMNS`."""


@dataclass(frozen=True)
class Stop:
    """End the run. A reason marks it as a fault."""

    reason: str = ""


@dataclass(frozen=True)
class Retune:
    """Take `keys` from `config`, or else whichever live settings differ from those that were last asked for."""

    config: Config
    keys: tuple[Key, ...] | None = None


@dataclass(frozen=True)
class SetLoad:
    power: float  # W
    duration: float = math.inf  # s, after which the design's load returns


Request = Stop | Retune | SetLoad


class Log(Protocol):
    """Where the loop puts what happens."""

    def add(self, block: Block, step: Step | None) -> None: ...

    def add_event(self, event: Event) -> None: ...

    def mark_retuned(self) -> None: ...

    def note_delivery(self, delivery: Delivery) -> None: ...


class Loop:
    """One job's controller, driver and clock."""

    def __init__(self, job: Job, log: Log, driver: Driver | None = None) -> None:
        self.controller = job.make_controller()
        self.driver = driver or job.make_driver()
        self.refusal = self.load_refusal = ""
        """Why the latest request, or a part of it, was not followed."""
        self._job, self._log, self._config = job, log, job.config
        self._live = job.live_settings
        self._asked_set_points = {key: value_of(job.config, key) for key in SET_POINTS}
        self._retunes, self._refusals = 0, dict[Key, tuple[int, str]]()
        self._acknowledge()
        self._timeline = job.config.scenario.timeline if job.design else []
        self._half_sample = 0.5 / (job.config.samples_per_period * job.config.converter.frequency)
        self._now, self._pulse_end = -math.inf, math.inf

    def run(
        self,
        next_request: Callable[[], Request | None] = lambda: None,
        log_windows: Callable[[Block, list[Step]], None] | None = None,
    ) -> str:
        """Run to the end, asking for requests after each window. Returns the fault, if one ended it.

        Given `log_windows`, an unpaced simulator takes many windows at once where it can, and they go there.
        """
        try:
            self._place_controller()
            self._start()
            self._log.note_delivery(self.delivery)
            samples, end = 0, self._job.end_time - self._half_sample
            run_linear = self._fast_path(log_windows) if log_windows else None
            while self._now < end and not self.controller.finished:
                samples += run_linear(end, self._job.most_samples - samples) if run_linear and samples else 0
                samples += self._step()
                if samples + self.controller.setup.samples_per_window > self._job.most_samples:
                    return "the session is full"
                while (request := next_request()) is not None:
                    if isinstance(request, Stop):
                        return request.reason
                    self._follow(request)
        except RunFault as fault:
            return f"{fault}{self._lag_in_words}"
        finally:
            self.driver.stop()
            self._log.note_delivery(self.delivery)
        return ""

    @property
    def delivery(self) -> Delivery:
        return self.driver.delivery._replace(why_on_pc=self._job.why_on_pc)

    @property
    def _lag_in_words(self) -> str:
        """A PC that falls behind a board upsets the loop, which then ends with some other fault."""
        delay = self.delivery.worst_delay
        if delay * self._config.converter.frequency < _HARMFUL_LAG_PERIODS:
            return ""
        return f"; inputs reached the board up to {delay:.2g} s late, so the PC may be too busy"

    def _place_controller(self) -> None:
        """Only the board itself can say whether its firmware holds a controller."""
        if not (isinstance(self.controller, Watcher) and isinstance(self.driver, HostingDriver)):
            return
        if why := self.driver.offer(self.controller, self._setup):
            if self._config.link.controller == "board":
                raise RunFault(f"the controller cannot run on the board, since {why}")
            self._job = job = self._job.over_link(why)
            self.controller, self._config, self._live = job.make_controller(), job.config, job.live_settings

    def _start(self) -> None:
        starting = for_soft_start(self._setup, self._config)
        self.driver.start(starting, self.controller.first_commands())
        if starting != self._setup:
            self.driver.configure(self._setup)

    @property
    def _setup(self) -> InnerLoopSetup:
        return self.controller.setup.within(self._live.envelope)

    def _fast_path(self, log: Callable[[Block, list[Step]], None]) -> Callable[[float, float], int] | None:
        controller, driver, job = self.controller, self.driver, self._job
        if (
            job.speed
            or job.injection
            or not (isinstance(controller, SometimesLinear) and isinstance(driver, FastPath))
        ):
            return None
        hop = self.controller.setup.samples_per_window

        def run_linear(end: float, room: float) -> int:
            """Up to shortly before the next event, the end, or a full session. Returns the samples taken."""
            until = min(end, self._timeline[0].time) if self._timeline else end
            samples = min(_SLOWEST_SUPPLY * (until - self._now) / (2 * self._half_sample), room)
            windows = int(min(samples / hop - 1, _MOST_FAST_WINDOWS))
            if windows < 2 or not (law := controller.linear_law()):
                return 0
            block, answers = driver.run_linear(law, windows)
            times = (block.samples[hop - 1 :: hop, T] + 2 * self._half_sample).tolist()
            rest = (law.command.voltage, self.controller.status, math.nan)
            log(block, [(time, *answer, *rest) for time, answer in zip(times, answers.tolist(), strict=True)])
            return len(block.samples)

        return run_linear

    def _step(self) -> int:
        block = self.driver.read()
        step: Step | None = None
        try:
            if block.fault:
                raise RunFault(block.fault)
            self._now = block.samples.item(-1, T) + 2 * self._half_sample
            while self._timeline and self._timeline[0].time <= self._now + self._half_sample:
                self._play(self._timeline.pop(0))
            if self._pulse_end <= self._now + self._half_sample:
                self._follow(SetLoad(self._config.converter.load_power))
            started = time.perf_counter()
            if injection := self._job.injection:
                command = self._step_injecting(block, injection)
            else:
                command = self.controller.step(block.window, block.samples)
            elapsed = time.perf_counter() - started
            self.driver.send(command)
            if self._job.on_board:
                step = block.step and (self._now, *block.step)
            else:
                step = (self._now, *self.controller.z.tolist(), *command[2:], self.controller.status, elapsed)
        finally:
            self._log.add(block, step)
        return len(block.samples)

    def _step_injecting(self, block: Block, injection: Injection) -> Command:
        samples, hop = block.samples, self.controller.setup.samples_per_window
        tone = injection.tone_at(block.window * hop)
        if injection.in_set_point:
            command = self.controller.step(block.window, samples)
            return command._replace(voltage=command.voltage - injection.in_window(command.window, hop))
        if self._job.on_board and isinstance(self.driver, HostingDriver):
            self.driver.tone = tone
        else:
            samples = samples.copy()
            samples[:, V] += tone.at(block.window * hop + np.arange(len(samples)))
        return self.controller.step(block.window, samples)

    def _play(self, event: Event) -> None:
        """The simulator applies the plant's events itself, on time. The controller applies a change of set-point."""
        if event.voltage is not None:
            voltage = min(event.voltage, self._live.envelope.highest_voltage)  # a trip may have been lowered
            event = event.changed(voltage=voltage)
        if values := {key: event.changes[key[1]] for key in SET_POINTS if key[1] in event.changes}:
            self._put_in_force(replace(self._live, config=with_values(self._live.config, values)))
            self._acknowledge()
        self._log.add_event(event)

    def _follow(self, request: Retune | SetLoad) -> None:
        self.refusal = ""
        if isinstance(request, Retune):
            self._take_settings(request)
            return
        try:
            self.load_refusal = ""
            self._set_load(request)
        except InputError as error:
            self.refusal = self.load_refusal = str(error)

    def _set_load(self, request: SetLoad) -> None:
        event = Event.parse({"time": self._now, "load_power": request.power})
        self.driver.set_load(request.power)
        self._pulse_end = self._now + request.duration
        self._log.add_event(event)

    def _take_settings(self, request: Retune) -> None:
        """One refusal holds up nothing else."""
        wanted, keys = request.config, request.keys
        if keys is None:  # a set-point of the scenario stays until another is asked for
            asked = {key: self._live.value(key) for key in self._live.keys} | self._asked_set_points
            keys = tuple(key for key in self._live.keys if value_of(wanted, key) != asked[key])
        self._retunes += 1
        for part in independent_parts({key: value_of(wanted, key) for key in keys}):
            try:
                self._take(part)
            except InputError as error:
                self.refusal = self.refusal or str(error)
                self._refusals |= dict.fromkeys(part, (self._retunes, str(error)))
        self._acknowledge()

    def _take(self, values: dict[Key, Any]) -> None:
        before = self._live
        self._put_in_force(before.changed(values))
        self._asked_set_points |= {key: values[key] for key in SET_POINTS if key in values}
        for key, value in values.items():
            if key in SET_POINTS and value != before.value(key):
                self._log.add_event(Event.parse({"time": self._now, key[1]: value}))
            elif key[0] != "link" and value != before.value(key):
                self._log.mark_retuned()

    def _put_in_force(self, live: LiveSettings) -> None:
        """If it raises, all stays as it was."""
        config = live.config.changed(link=self._config.link)  # the envelope holds the trip levels
        if config != self._config:
            self.controller.retune(config)
            room = self.driver.delivery.program_room
            if isinstance(self.controller, Watcher) and (needed := len(self.controller.table.words)) > room:
                self.controller.retune(self._config)
                raise InputError(f"it needs {needed} words, and the board's firmware has room for {room}")
        self._config, self._live = config, live
        self.driver.configure(self._setup)

    def _acknowledge(self) -> None:
        """As one value, since another thread reads it."""
        live = self._live
        values = {key: live.value(key) for key in live.keys}
        self.acknowledgement = Acknowledgement(self._retunes, values, live.envelope, dict(self._refusals))
