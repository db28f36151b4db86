"""The commands that run the converter."""

import dataclasses
import os
from argparse import Namespace
from pathlib import Path

from kmpc_app import export_pdf
from kmpc_app.cli.options import check_out, config_from
from kmpc_app.cli.output import (
    ProgressLine,
    estimate_result,
    print_comparison,
    print_estimate,
    print_json,
    print_metrics,
    print_qualification,
    print_table,
    qualification_result,
    replacing,
    run_result,
    say,
    warn,
)
from kmpc_app.cli.safekeeping import kept_experiment
from kmpc_core.control.controllers.catalogue import (
    CONTROLLERS,
    MODEL_INPUTS,
    check_controller_name,
    controller_for,
)
from kmpc_core.errors import InputError, RunFault
from kmpc_core.files.exporters.csv import write_columns
from kmpc_core.files.mat_file import mat_contents
from kmpc_core.files.model_file import load_model
from kmpc_core.files.outputs import FileKind
from kmpc_core.files.session_file import read_session
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.modelling.validation import Validation
from kmpc_core.session.comparison import PUBLISHED, is_papers_experiment, run_warnings
from kmpc_core.session.session import Session
from kmpc_core.settings.config import Config
from kmpc_core.settings.scenario_checks import late_event_warnings, power_warnings, scenario_warnings
from kmpc_core.signals.bound import recovery_bound
from kmpc_core.signals.diagnosis import explained_fault
from kmpc_drivers.running.executor import STOPPED_BY_SIGNAL
from kmpc_drivers.studies.commissioning import Commissioning, StepResult


def demo(options: Namespace) -> int:
    check_out(options, options.out, FileKind.SESSION)
    with kept_experiment(Session(), options.out) as experiment:
        if fault := explained_fault(experiment.run("kmpc-paper")):
            raise RunFault(f"the run ended early: {fault}")
    session = experiment.session
    validation = Validation(session.models[-1], session.recordings[-1])
    fits = dict(zip(validation.names, validation.fit(1).tolist(), strict=True))
    training, result = session.recordings[0], session.runs[-1]
    if options.json:
        print_json(run_result(result) | {"fit_percent": fits, "training_peak_current": training.peak_current})
        return 0
    print(
        f"Collected {training.periods} periods by the paper's recipe; "
        f"the current peaked at {training.peak_current:.1f} A."
    )
    print("\nOne-step fit on held-out data")
    print_table([[name, f"{fit:.1f} %"] for name, fit in fits.items()])
    print("\nThe paper's load pulse, on the simulator")
    print_metrics(result)
    return 0


def simulate(options: Namespace) -> int:
    from kmpc_core.simulation.virtual_rig import simulate_open_loop

    check_out(options, options.out, FileKind.CSV)
    config = config_from(options)
    rows, _ = simulate_open_loop(config, *options.input)
    with replacing(options.out):
        write_columns(options.out, dict(zip(("t", "i", "v", "vac", "mu"), rows.T, strict=True)))
    warn(late_event_warnings(config))
    if len(rows) and rows[:, 2].min() < config.plant.supply_peak / 2:
        warn([f"the DC bus collapsed to {rows[:, 2].min():.3g} V"])
    return 0


def _model_from(path: str, controller: str, config: Config) -> KoopmanModel:
    """A and B from MATLAB, or the newest model for the controller in a session."""
    if mat_contents(Path(path)) != "session":
        return load_model(path, config)
    session = read_session(path)[0].with_config(config)
    model = session.newest_model(MODEL_INPUTS[controller]) if controller in MODEL_INPUTS else None
    if model is None:
        raise InputError(f"{path} is a session with no model for {controller}: give it as --session instead")
    return model


def _check_armed(options: Namespace) -> None:
    if options.device and not options.arm:
        raise InputError(f"a run on {options.device} energises its bridge: add --arm to allow that")
    if options.arm and not options.device:
        raise InputError("--arm needs --device HOST:PORT")


def commission(options: Namespace) -> int:
    check_out(options, options.out, FileKind.SESSION)
    _check_armed(options)
    config = config_from(options)
    session = Session(config.changed(link={"address": options.device}) if options.device else config)

    def show(step: StepResult) -> None:
        if step.passed and not options.json:
            print(f"{step.title}: {step.words}", flush=True)

    work = Commissioning(session, bool(options.device), show, on_warning=lambda text: warn([text]))
    if not options.json:  # a key that the file lacks has its default, which should not go unseen
        rig, objective = config.converter, config.objective
        print(
            f"Nameplate: {rig.supply_rms:g} V at {rig.frequency:g} Hz, to {objective.voltage:g} V "
            f"within {objective.current_limit:g} A, switched at {rig.switching_frequency / 1e3:g} kHz."
        )
    with kept_experiment(session, options.out, on_device=work.on_device) as experiment:
        try:
            work.run(experiment.executor)
        finally:
            experiment.session = work.session
    warnings = [*filter(None, [work.failure]), *work.warnings]
    if options.json:
        steps = [dataclasses.asdict(step) for step in work.steps]
        print_json(
            estimate_result(work.estimate) | {"passed": work.passed, "steps": steps, "warnings": warnings}
        )
    else:
        if work.estimate:
            print()
            print_estimate(work.estimate)
    if not work.passed:
        kept = f". What was measured is in {options.out}" * (work.session is not session)
        say(f"commissioning stopped at {work.failure}{kept}")
    elif not options.json:
        where = f" --device {options.device} --arm" * work.on_device
        verdict = f"First {' and '.join(work.before_running)}, then" if work.before_running else "Ready for"
        print(f"\n{verdict}: kmpc run --controller kmpc-fast --session {options.out}{where} --out RUN.mat")
    return int(not work.passed)


def _session_from(options: Namespace) -> tuple[Session, list[str]]:
    session, notes = read_session(options.session) if options.session else (Session(), [])
    config = config_from(options, session.config)
    return session.with_config(
        config.changed(link={"address": options.device}) if options.device else config
    ), notes


def run(options: Namespace) -> int:
    check_controller_name(options.controller)
    check_out(options, options.out, FileKind.SESSION)
    _check_armed(options)
    session, notes = _session_from(options)
    model = _model_from(options.model, options.controller, session.config) if options.model else None
    if model is not None:
        session = session.added(model)
        if controller_for(model) != options.controller:
            raise InputError(f"{options.model} holds a model for {controller_for(model)}")
    on_device = bool(options.device)
    with kept_experiment(
        session, options.out, on_device=on_device, opened_from=options.session
    ) as experiment:
        result = experiment.run(options.controller, ProgressLine(), model)
    # A collection's own troubles bear on the model that the run used.
    notes += [
        f"{r.name}: {text}"
        for r in experiment.session.recordings[len(session.recordings) :]
        for text in r.warnings
    ]
    if options.json:
        print_json(run_result(result) | {"warnings": [*notes, *result.warnings]})
    else:
        print_metrics(result)
        warn([*notes, *result.warnings[bool(result.fault) :]])
    if result.fault:
        say(f"the run ended early: {explained_fault(result)}. Its data are in {options.out}")
    return int(bool(result.fault))


def _check_out_and_report(options: Namespace) -> None:
    check_out(options, options.out, FileKind.SESSION)
    check_out(options, options.report, FileKind.PDF)
    if options.out and options.report and os.path.realpath(options.out) == os.path.realpath(options.report):
        raise InputError("--out and --report name the same file")


def qualify(options: Namespace) -> int:
    check_controller_name(options.controller)
    _check_out_and_report(options)
    _check_armed(options)
    session, notes = _session_from(options)
    on_device = bool(options.device)
    with kept_experiment(
        session, options.out, on_device=on_device, opened_from=options.session
    ) as experiment:
        found = experiment.qualify(options.controller, ProgressLine("Ctrl+C stops"))
    if options.json:
        print_json(qualification_result(found) | {"warnings": [*notes, *found.warnings]})
    else:
        print_qualification(found)
        warn([*notes, *found.warnings])
    if options.report:
        models = tuple(filter(None, [found.design.model]))
        warn(export_pdf(Session(session.config, models=models), options.report, [found]))
    return int(not found.passed)


def compare(options: Namespace) -> int:
    _check_out_and_report(options)
    config = config_from(options)
    with kept_experiment(Session(config), options.out) as experiment:
        warnings = power_warnings(config) + experiment.try_each(list(CONTROLLERS), ProgressLine())
        if experiment.executor.interrupted:
            raise RunFault(STOPPED_BY_SIGNAL)
        if not experiment.session.runs:
            raise InputError(warnings[-1])
    session = experiment.session
    if options.report:
        warn(export_pdf(session, options.report))
    if options.json:
        results = {result.controller: run_result(result) for result in session.runs}
        print_json(
            {
                "controllers": results,
                "recovery_bound": recovery_bound(config)._asdict(),
                "published": PUBLISHED if is_papers_experiment(config) else {},
                "warnings": warnings + scenario_warnings(config),
            }
        )
    else:
        print_comparison(session.runs)
        warn(warnings + run_warnings(session.runs))
    return 0
