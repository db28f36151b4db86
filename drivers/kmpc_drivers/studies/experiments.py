"""Collect, identify, run: the same steps on the simulator and on a board."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from kmpc_core.arrays import Progress, no_progress, part_of
from kmpc_core.control.controllers.catalogue import (
    MODEL_INPUTS,
    AnyController,
    Design,
)
from kmpc_core.control.injection import WITHOUT_VOLTAGE_LOOP
from kmpc_core.control.on_board.compiling import placed
from kmpc_core.errors import InputError, RunFault
from kmpc_core.modelling.identification import identify
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.qualification.results import Qualification
from kmpc_core.session.run import Run
from kmpc_core.session.session import Session
from kmpc_core.settings.config import Config
from kmpc_core.signals.entries import Origin
from kmpc_core.signals.recording import Recording
from kmpc_drivers.running.executor import STOPPED_BY_SIGNAL, Executor
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.outcome import Outcome
from kmpc_drivers.studies.qualifying import qualify
from kmpc_drivers.studies.responses import BoardResponses


def identification_settings(recordings: Sequence[Recording], config: Config) -> Config:
    """Data from a board get what a controller needs to answer a period late."""
    return config.on_hardware() if any(r.origin is Origin.DEVICE for r in recordings) else config


@dataclass
class Experiment:
    """Collect, identify, run. However that ends, `session` holds all that was measured."""

    session: Session
    on_device: bool = False
    executor: Executor = field(default_factory=Executor)

    def _do(self, job: Job, progress: Progress) -> Outcome:
        self.session.check_room(job.least_samples)
        outcome = self.executor.execute(replace(job, most_samples=self.session.free_samples), progress)
        self.session = self.session.added(*outcome.entries())
        return outcome

    def model_for(self, controller: str, progress: Progress = no_progress) -> KoopmanModel | None:
        """The session's model. If `controller` needs one that it lacks, data are collected and one is identified."""
        if controller not in MODEL_INPUTS:
            return None
        config, inputs, known = self.session.config, MODEL_INPUTS[controller], len(self.session.recordings)
        if model := self.session.newest_model(inputs):
            return model
        if fault := self._do(
            Job.collection(config, inputs, on_device=self.on_device), progress
        ).explained_fault:
            raise RunFault(f"the collection for {controller} ended early: {fault}")
        training = [self.session.recordings[known]]
        model = identify(training, identification_settings(training, config), name=f"Model for {controller}")
        self.session = self.session.added(model)
        return self.session.models[-1]

    def run(
        self, controller: AnyController, progress: Progress = no_progress, model: KoopmanModel | None = None
    ) -> Run:
        """With `model`, or else with that of `model_for`."""
        config = self.session.config
        # A scenario that cannot be played is refused now, before a collection energises anything.
        self.session.check_room(Job.run(Design.of(config, "pi"), on_device=self.on_device).least_samples)
        if isinstance(controller, str) and controller in MODEL_INPUTS and model is None:
            parts = 1 + (self.session.newest_model(MODEL_INPUTS[controller]) is None)
            model = self.model_for(controller, part_of(progress, 0, parts))
            progress = part_of(progress, parts - 1, parts)
        self._do(Job.run(Design.of(config, controller, model), on_device=self.on_device), progress)
        return self.session.runs[-1]

    def qualify(
        self, controller: AnyController, progress: Progress = no_progress, model: KoopmanModel | None = None
    ) -> Qualification:
        """On a board only the frequency responses are measured there, since it cannot play the rest."""
        if isinstance(controller, str) and model is None:
            if self.on_device and controller in WITHOUT_VOLTAGE_LOOP:
                raise InputError(f"{controller} has no voltage loop to measure on a board")
            model = self.model_for(controller)
        design = Design.of(self.session.config, controller, model)
        if not self.on_device:
            return qualify([design], self._unless_interrupted(progress))[0]
        board = BoardResponses(design)
        simulated = qualify([placed(design)[0]], self._unless_interrupted(part_of(progress, 0, 3)))[0]
        job: Job | None = board.jobs[0]
        while job is not None:
            job = board.after(self._do(job, part_of(progress, len(board.runs) + 1, 3)))
        return board.put_into(simulated)

    def _unless_interrupted(self, progress: Progress) -> Progress:
        def report(fraction: float) -> None:
            if self.executor.interrupted:
                raise RunFault(STOPPED_BY_SIGNAL)
            progress(fraction)

        return report

    def try_each(self, controllers: Sequence[str], progress: Progress = no_progress) -> list[str]:
        """Run each, and return a line for each that could not run."""
        failures = []
        for done, name in enumerate(controllers):
            try:
                if not self.executor.interrupted:
                    self.run(name, part_of(progress, done, len(controllers)))
            except (InputError, RunFault) as error:
                failures.append(f"{name} could not run: {error}.")
        return failures
