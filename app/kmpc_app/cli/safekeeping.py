"""Long work whose data reach the disk whatever happens: a fault, Ctrl+C, or a file that cannot be saved."""

import contextlib
import signal
from collections.abc import Callable, Iterator
from pathlib import Path

from kmpc_app.cli.console_events import ENDING_SIGNALS, console_events_calling
from kmpc_app.cli.output import save, warn
from kmpc_core.errors import InputError, RunFault
from kmpc_core.session.session import Session
from kmpc_drivers.running.executor import UNCONFIRMED, Executor
from kmpc_drivers.running.recovery import Workspace
from kmpc_drivers.studies.experiments import Experiment

_RECOVER = "run `kmpc recover --out FILE.mat` to save them"


@contextlib.contextmanager
def signals_calling(handler: Callable[[], object]) -> Iterator[None]:
    """Within it, Ctrl+C, Ctrl+Break, a closed console and a request to terminate call `handler`.

    The program goes on to the end of the block. `handler` may be called from any thread.
    """
    numbers = [getattr(signal, name) for name in ENDING_SIGNALS if hasattr(signal, name)]
    before = [signal.signal(number, lambda *_: handler()) for number in numbers]
    try:
        with console_events_calling(handler):
            yield
    finally:
        for number, earlier in zip(numbers, before, strict=True):
            signal.signal(number, earlier)


def _set_aside(session: Session, workspace: Workspace | None) -> str:
    """Leave an unsavable session for `kmpc recover`, and say what became of it."""
    try:
        workspace = workspace or Workspace()
        workspace.keep(session, workspace.journals)
    except InputError as error:
        if not (workspace and workspace.holds_data):
            return f"The data are lost, since no copy could be kept either: {error}"
    finally:
        if workspace:
            workspace.release()
    return f"The data are kept: {_RECOVER}"


@contextlib.contextmanager
def kept_experiment(
    session: Session, out: str | None, *, on_device: bool = False, opened_from: str | None = None
) -> Iterator[Experiment]:
    """What the experiment adds to the session is saved in `out`. Its journals go only after that."""
    workspace = Workspace() if on_device else None
    experiment, failure = Experiment(session, on_device, Executor(workspace)), None
    if workspace and opened_from:
        workspace.keep(None, [], Path(opened_from))
    with signals_calling(experiment.executor.interrupt):
        try:
            yield experiment
        except (InputError, RunFault) as error:
            failure = error
        except BaseException:
            if workspace and workspace.holds_data:
                warn([f"the measured data are kept: {_RECOVER}"])
            elif experiment.session is not session:
                warn([_set_aside(experiment.session, workspace)])
            raise
        finally:
            if experiment.executor.unconfirmed:
                warn([UNCONFIRMED])
        saving = out is not None and experiment.session is not session
        if out is not None and saving:
            try:
                save(experiment.session, out)
            except (InputError, MemoryError) as error:
                causes = [str(failure)] * bool(failure) + [str(error) or "there is not enough memory to save"]
                raise InputError(". ".join([*causes, _set_aside(experiment.session, workspace)])) from None
        if workspace:
            workspace.discard()
    if failure:
        raise type(failure)(f"{failure}. What was measured is in {out}") if saving else failure
