"""How much of a Cortex-M4F the firmware takes. The counts are of instructions, and a test holds them to QEMU's."""

import math
from dataclasses import dataclass, replace

from kmpc_core.control.controllers import energy
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.on_board.compiling import FOR_THE_BOARD
from kmpc_core.control.on_board.parameter_table import TARGET_WORDS
from kmpc_core.modelling.lifting import PRODUCT_PAIRS, harmonics_of
from kmpc_core.settings.config import Config
from kmpc_core.settings.converter import MIN_CARRIERS_PER_PERIOD
from kmpc_core.settings.si_prefixes import with_unit
from kmpc_core.settings.tuning import Observables

CYCLES_PER_INSTRUCTION = 1.5
MOST_LOAD = 0.7  # the rest is for the port, its network stack and slow flash memory
MOST_QP_WORK = 39_000  # KMPC_MOST_QP_WORK, past which the firmware cuts a QP short

_INTERRUPT, _POLL = 1300, 125  # in each control period
_SAMPLE, _FRAME_SENT, _FRAME_RECEIVED = 1300, 1200, 1800
_SAMPLES_PER_FRAME = 10
_BURST = 12_000  # frames that the link has delayed, and delivers together
_STEPS_PER_INPUT = 1.5  # of the QP


def _qp_work(planned: int) -> float:
    """After a large step of the load, when each planned input reaches a limit, and some leave it and come back."""
    steps = [
        390 + 46 * (planned - active) + active * (36 + 4 * planned - active) for active in range(planned)
    ]
    return min(_STEPS_PER_INPUT * sum(steps), MOST_QP_WORK + max(steps))


def _update_work(config: Config, controller: str, chosen: Observables) -> float:
    """What a controller on the board adds to each update, without a QP."""
    count = config.samples_per_period
    span, averages = count // (1 if chosen.window == "period" else 2), len(harmonics_of(chosen))
    measuring = 600 + averages * (200 + 7 * span)
    if controller == "energy":
        return measuring + 300 + 30 * energy.EnergyNumbers.of(config).load_samples + 4 * count
    measured, planned = averages + len(PRODUCT_PAIRS[0]) * chosen.products, 2 * config.fast_tuning.horizon
    disturbances = measured + span * chosen.updates_per_period // count
    parameters = TARGET_WORDS + measured * (chosen.delays + 1) + 2 * (chosen.input_delays + 1) + disturbances
    products = disturbances * (measured + parameters) + planned * parameters
    return measuring + 1000 + 4.5 * products


@dataclass(frozen=True)
class ProcessorLoad:
    """In the worst update period of `controller`. Any but kmpc-fast and energy leaves the board only its inner loop."""

    config: Config
    controller: str
    observables: Observables

    @classmethod
    def of(cls, design: Design) -> "ProcessorLoad":
        chosen = design.model.dictionary if design.model else energy.OBSERVABLES
        return cls(design.config, design.controller, chosen)

    @classmethod
    def expected(cls, config: Config) -> "ProcessorLoad":
        """Under kmpc-fast, before it has a model."""
        return cls(config, "kmpc-fast", config.fast_observables)

    @property
    def period(self) -> float:
        """Between updates (s)."""
        return 1 / (self.config.converter.frequency * self.observables.updates_per_period)

    @property
    def instructions(self) -> float:
        config = self.config
        samples = config.samples_per_period / self.observables.updates_per_period
        work = (_INTERRUPT + _POLL) * config.converter.interrupt_frequency * self.period + _SAMPLE * samples
        work += math.ceil(samples / _SAMPLES_PER_FRAME) * (_FRAME_SENT + _FRAME_RECEIVED)
        if self.controller in FOR_THE_BOARD:
            work += _update_work(config, self.controller, self.observables)
        qp = _qp_work(2 * config.fast_tuning.horizon) if self.controller == "kmpc-fast" else 0
        return work + max(qp, _BURST)  # both are rare, and seldom coincide

    @property
    def share(self) -> float:
        """Of the processor's time, at `link.processor_clock`."""
        return self.instructions * CYCLES_PER_INSTRUCTION / (self.period * self.config.link.processor_clock)

    @property
    def fits(self) -> bool:
        return self.share <= MOST_LOAD

    def with_smallest_divider(self) -> "ProcessorLoad | None":
        """At the highest control frequency that fits. None if none does."""
        rig, samples = self.config.converter, self.config.device.samples_per_period or 0
        most = int(rig.switching_frequency / (rig.frequency * max(MIN_CARRIERS_PER_PERIOD, samples)))
        # Below this divider the interrupts alone are too many.
        least = (
            rig.switching_frequency * _INTERRUPT * CYCLES_PER_INSTRUCTION / self.config.link.processor_clock
        )
        for divider in range(max(int(least / MOST_LOAD), 1), most + 1):
            config = self.config.changed(converter={"control_frequency": rig.switching_frequency / divider})
            if (slower := replace(self, config=config)).fits:
                return slower
        return None

    @property
    def summary(self) -> str:
        """Such as "65% of a 170 MHz Cortex-M4F at a control frequency of 20 kHz"."""
        return (
            f"{self._percent} of a {with_unit(self.config.link.processor_clock, 'Hz')} Cortex-M4F "
            f"at a control frequency of {with_unit(self.config.converter.interrupt_frequency, 'Hz')}"
        )

    @property
    def _percent(self) -> str:
        return f"{math.ceil(100 * self.share)}%"  # upwards, so that 70% always fits

    @property
    def warnings(self) -> list[str]:
        """As a note of an export."""
        return [] if self.fits else [f"t{self.text[1:-1]}"]

    @property
    def text(self) -> str:
        """The load in a sentence, and what to do if it does not fit."""
        text = f"The estimated processor load is {self.summary}."
        if self.fits:
            return text
        verdict = (
            "The firmware will miss its deadlines" if self.share > 1 else "That leaves too little margin"
        )
        text += f" {verdict}: the limit is {MOST_LOAD:.0%}."
        if slower := self.with_smallest_divider():
            rig = slower.config.converter
            return (
                f"{text} Set the control frequency to {with_unit(rig.interrupt_frequency, 'Hz')} "
                f"(the carrier divided by {rig.carriers_per_interrupt}), for {slower._percent}."
            )
        clock = math.ceil(self.config.link.processor_clock * self.share / MOST_LOAD / 1e7) * 1e7
        return f"{text} No lower control frequency fits: this one needs a clock of {with_unit(clock, 'Hz')}."
