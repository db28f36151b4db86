"""The window's start, frame rate and drawing, each in a fresh process."""

import multiprocessing
import os
import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from kmpc_app.bench.result import Result, seconds_of

_LIVE_SECONDS = 10.0


def _child(work: Callable[[], Any], pipe: Any, folder: str) -> None:
    os.environ["KMPC_STATE_DIR"] = folder
    if os.name == "posix" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    pipe.send(work())


def _in_fresh_process(work: Callable[[], Any]) -> Any:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    with tempfile.TemporaryDirectory() as folder:
        process = context.Process(target=_child, args=(work, theirs, folder))
        process.start()
        theirs.close()
        result = ours.recv()
        process.join()
    return result


def _empty_window() -> float:
    started = time.perf_counter()
    import pyqtgraph
    from PySide6.QtWidgets import QApplication

    application = QApplication([])
    plot = pyqtgraph.PlotWidget()
    plot.show()
    plot.repaint()
    application.processEvents()
    return time.perf_counter() - started


def _our_window() -> float:
    started = time.perf_counter()
    from kmpc_app.cli.parser import parse
    from kmpc_app.gui.shell.application import make_window

    parse([])
    application, main = make_window()
    main.repaint()
    application.processEvents()
    taken = time.perf_counter() - started
    main.shut_down()
    return taken


def _plotting() -> list[float]:
    from kmpc_app.bench.data import LONG_RUN, SHORT_RUN
    from kmpc_app.gui.plots.canvas import Canvas
    from kmpc_app.gui.plots.figures import run_figure
    from kmpc_app.gui.shell.application import make_window
    from kmpc_core.settings.config import Config
    from kmpc_drivers import run_scenario

    _, main = make_window()
    canvas = Canvas()
    canvas.resize(900, 500)

    def drawing(seconds: float) -> Callable[[], None]:
        run = run_scenario(Config().changed(scenario={"settle": 0.0, "duration": seconds}), "open-loop")

        def draw() -> None:
            canvas.draw(run_figure(run))
            canvas.reset_view(everything=True)
            canvas.grab()

        return draw

    taken = seconds_of(drawing(SHORT_RUN), drawing(LONG_RUN), rounds=3)
    main.shut_down()
    return taken


def window() -> list[Result]:
    from kmpc_app.bench.data import LINEAR

    pairs = [(_in_fresh_process(_our_window), _in_fresh_process(_empty_window)) for _ in range(7)]
    ours, empty = (statistics.median(times) for times in zip(*pairs, strict=True))
    short, long = _in_fresh_process(_plotting)
    return [
        Result("Window ready over an empty one", ours / empty, f"{ours:.2f} and {empty:.2f} s", at_most=2),
        Result("Plotting, ten times longer", long / short, f"{short:.3g} and {long:.3g} s", at_most=LINEAR),
    ]


def _bare_timer(interval: float, late: Any, ticks: Any) -> None:
    """Late as the simulator counts it: over half an interval after it was due."""
    due = time.perf_counter()
    while True:
        due += interval
        time.sleep(max(due - time.perf_counter(), 0.0))
        late.value += time.perf_counter() - due > interval / 2
        ticks.value += 1


def _live(controller: str) -> list[Result]:
    from PySide6.QtCore import QEventLoop, QTimer

    from kmpc_app.gui.shell.application import make_window
    from kmpc_core.session.session import Session
    from kmpc_drivers.studies.experiments import Experiment

    def wait(seconds: float) -> None:
        loop = QEventLoop()
        QTimer.singleShot(round(1000 * seconds), loop.quit)
        loop.exec()

    def block(seconds: float) -> None:
        end = time.perf_counter() + seconds
        while time.perf_counter() < end:
            pass

    _, main = make_window()
    experiment = Experiment(Session())
    experiment.model_for(controller)
    main.studio.replace(experiment.session, None)
    main.tabs.open("Run")
    tab, interval, context = (
        main.tab("Run"),
        main.studio.session.models[0].Ts,
        multiprocessing.get_context("spawn"),
    )
    late, ticks = context.Value("q", 0, lock=False), context.Value("q", 0, lock=False)
    context.Process(target=_bare_timer, args=(interval, late, ticks), daemon=True).start()
    tab.main.click()
    while tab.frames < 30 and main.bridge.live:
        wait(0.2)

    def counts() -> list[float]:
        assert main.bridge.latest is not None
        return [time.perf_counter(), tab.frames, main.bridge.latest.late_windows, late.value, ticks.value]

    results = []
    for case, spend in (("drawing", wait), ("blocked", block)):
        before = counts()
        spend(_LIVE_SECONDS)
        wait(0.3)
        seconds, frames, ours, bare, steps = (now - then for now, then in zip(counts(), before, strict=True))
        results += [Result(f"Frames a second, {controller}", frames / seconds, at_least=30)] * (
            case == "drawing"
        )
        detail = f"{ours:.0f} and {bare:.0f} of {steps:.0f} steps of {interval * 1e3:g} ms"
        results.append(
            Result(
                f"Late steps minus those of a bare timer, {controller}, {case}",
                ours - bare,
                detail,
                at_most=0,
            )
        )
    main.shut_down()
    return results


def live() -> list[Result]:
    return [
        result for name in ("kmpc-paper", "kmpc-fast") for result in _in_fresh_process(partial(_live, name))
    ]
