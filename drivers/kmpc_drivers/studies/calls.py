"""The studies as a Python user calls them. docs/python.md describes each."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from warnings import warn

from kmpc_core.arrays import Progress, no_progress, part_of
from kmpc_core.control.controllers.catalogue import (
    CONTROLLERS,
    MODEL_INPUTS,
    AnyController,
    Design,
    check_controller_name,
)
from kmpc_core.control.review import Finding
from kmpc_core.errors import InputError, RunFault, expect
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.qualification.results import Qualification
from kmpc_core.session.run import Run
from kmpc_core.session.session import Session
from kmpc_core.settings.config import Config, expect_config
from kmpc_core.signals.recording import Recording
from kmpc_drivers.running.executor import UNCONFIRMED, Executor
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.recovery import Workspace
from kmpc_drivers.studies import autotune, design_review
from kmpc_drivers.studies import sweep as sweeping
from kmpc_drivers.studies.commissioning import Commissioning
from kmpc_drivers.studies.experiments import Experiment


def _aimed(config: Config, device: str | None, arm: bool) -> Config:
    expect_config(config)
    if device is None and arm:
        raise InputError('arm=True needs device="HOST:PORT"')
    if device is not None and arm is not True:
        raise InputError(f"work on {device} energises its bridge: add arm=True to allow that")
    return config if device is None else config.changed(link={"address": device})


@contextmanager
def _executor(device: str | None) -> Iterator[Executor]:
    """On a board, the data of work that raises stay on disk."""
    if device is None:
        yield Executor()
        return
    workspace = Workspace()
    executor = Executor(workspace)
    try:
        yield executor
    except BaseException as error:
        if workspace.holds_data:
            error.add_note("What was measured is kept: run `kmpc recover --out FILE.mat` to save it.")
        workspace.release()
        raise
    finally:
        if executor.unconfirmed:
            warn(UNCONFIRMED, stacklevel=4)
    workspace.discard()


def collect(
    config: Config,
    controller: str = "kmpc-paper",
    *,
    device: str | None = None,
    arm: bool = False,
    progress: Progress | None = None,
) -> list[Recording]:
    """Excite the converter for a model that suits `controller`: the training, then the test data."""
    config = _aimed(config, device, arm)
    expect(controller, str, "collect takes the name of the controller that the model is for")
    check_controller_name(controller)
    if controller not in MODEL_INPUTS:
        raise InputError(f"{controller} uses no model, so there is nothing to collect for it")
    job = Job.collection(config, MODEL_INPUTS[controller], on_device=arm)
    with _executor(device) as executor:
        return executor.execute(job, progress).recordings()


def run_scenario(
    config: Config,
    controller: AnyController,
    model: KoopmanModel | None = None,
    *,
    device: str | None = None,
    arm: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Run the configuration's scenario: on the simulator as fast as it goes, or on an armed board."""
    job = Job.run(Design.of(_aimed(config, device, arm), controller, model), on_device=arm)
    with _executor(device) as executor:
        return executor.execute(job, progress).run()


def compare(
    session: Session | Config,
    controllers: Iterable[AnyController] | AnyController = tuple(CONTROLLERS),
    progress: Progress = no_progress,
    *,
    device: str | None = None,
    arm: bool = False,
) -> Session:
    """The session with one more run of its scenario for each controller, and the models that those need."""
    session = Session(session) if isinstance(session, Config) else session
    expect(session, Session, "compare takes a Session or a Config, and then the controllers")
    several = isinstance(controllers, Iterable) and not isinstance(controllers, str)
    chosen: list[AnyController] = list(controllers) if several else [controllers]  # type: ignore[arg-type, list-item]
    for name in chosen:
        if isinstance(name, str):
            check_controller_name(name)
    with _executor(device) as executor:
        experiment = Experiment(session.with_config(_aimed(session.config, device, arm)), arm, executor)
        for done, controller in enumerate(chosen):
            run = experiment.run(controller, part_of(progress, done, len(chosen)))
            if (
                arm and run.fault and done + 1 < len(chosen)
            ):  # a bridge that has tripped is not energised again
                raise RunFault(f"{run.name} ended early, so the others did not run: {run.fault}")
        return experiment.session


def commission(
    config: Config, *, device: str | None = None, arm: bool = False, progress: Progress = no_progress
) -> Commissioning:
    """Measure the converter from its nameplate alone, and make a kmpc-fast for it. A failed step does not raise."""
    work = Commissioning(Session(_aimed(config, device, arm)), on_device=arm)
    with _executor(device) as executor:
        work.run(executor, progress)
    return work


def qualify(
    config: Config,
    controller: AnyController,
    model: KoopmanModel | None = None,
    *,
    device: str | None = None,
    arm: bool = False,
    progress: Progress = no_progress,
) -> Qualification:
    """Margins, harmonics and disturbance tests, held to `config.qualify`. A K-MPC with no model gets one first."""
    with _executor(device) as executor:
        return Experiment(Session(_aimed(config, device, arm)), arm, executor).qualify(
            controller, progress, model
        )


def review(config: Config, controller: AnyController, model: KoopmanModel | None = None) -> list[Finding]:
    """The findings of Design review, the simulated closed loop first."""
    return design_review.review(Design.of(config, controller, model)).findings


def sweep(config: Config, controller: AnyController, model: KoopmanModel | None = None) -> sweeping.Sweep:
    """One design over part tolerances, loads, supplies and phases, on the simulator."""
    return sweeping.sweep(Design.of(config, controller, model))


def auto_tune(config: Config, controller: str, model: KoopmanModel | None = None) -> Config:
    """`config` with the best weights or gains that a search on the simulator finds."""
    return autotune.auto_tune(Design.of(config, controller, model)).config
