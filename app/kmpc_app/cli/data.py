"""The commands that read and write files."""

import dataclasses
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kmpc_app.cli.options import check_out, config_from
from kmpc_app.cli.output import (
    estimate_result,
    harmonics_result,
    print_estimate,
    print_harmonics,
    print_json,
    print_table,
    replacing,
    save,
    warn,
)
from kmpc_core.disk import atomic_write
from kmpc_core.estimation import estimator
from kmpc_core.files.importers import analysis
from kmpc_core.files.importers.capture import Capture, ReadOptions
from kmpc_core.files.importers.reading import merged, read_capture
from kmpc_core.files.importers.recordings import probes_for, recordings_from
from kmpc_core.files.importers.roles import parse_map
from kmpc_core.files.importers.tidying import overrange_notes
from kmpc_core.files.mat_file import mat_contents
from kmpc_core.files.outputs import FileKind
from kmpc_core.files.session_file import read_session
from kmpc_core.modelling import identification
from kmpc_core.modelling.validation import Validation
from kmpc_core.session.session import Session
from kmpc_core.settings.config import Config
from kmpc_core.signals.recording import Recording


def _read(paths: Sequence[str], options: Namespace) -> list[Capture]:
    answers = ReadOptions(
        **{field.name: getattr(options, field.name) for field in dataclasses.fields(ReadOptions)}
    )
    return [read_capture(path, answers) for path in paths]


def _session_among(options: Namespace) -> Session | None:
    """If that is what was given, and it has recordings. With --map, its signals are read as those of a capture."""
    if len(options.files) > 1 or options.map or mat_contents(Path(options.files[0])) != "session":
        return None
    session = read_session(options.files[0])[0]
    return session if session.recordings else None


def _recordings(
    options: Namespace, phase: float | None = None
) -> tuple[list[Recording], Config, Sequence[str]]:
    """Of captures, with the notes of their reading, or those of a session with its settings."""
    if phase is None and (session := _session_among(options)):
        return list(session.recordings), config_from(options, session.config), ()
    config, given = config_from(options), parse_map(options.map)
    captures = _read(options.files, options)
    return recordings_from(captures, given, config, phase, mend=options.mend), config, merged(captures).notes


def identify(options: Namespace) -> int:
    check_out(options, options.out, FileKind.SESSION)
    recordings, config, read_notes = _recordings(options, options.phase)
    recordings = [r for r in recordings if not r.is_measurement and r.inputs == recordings[-1].inputs]
    if options.split is not None:
        recordings = [part for r in recordings for part in ([r] if r.held_out else r.split(options.split))]
    session = Session(config).added(*recordings)
    training = [recording for recording in session.recordings if not recording.held_out]
    model = identification.identify(training, config)
    fits = {r.name: Validation(model, r).fit(1)[:3].tolist() for r in session.recordings if r.held_out}
    save(session.added(model), options.out)
    notes = [*read_notes, *model.warnings]
    if options.json:
        result = {
            "A": model.A.tolist(),
            "B": model.B.tolist(),
            "Ts": model.Ts,
            "observables": model.observables,
        }
        print_json(
            result | {"condition": model.condition, "warnings": notes} | ({"fits": fits} if fits else {})
        )
        return 0
    print(f"Fitted to {sum(r.periods for r in training)} periods; condition {model.condition:.3g}. [A B] is:")
    rows = [
        [name, *(f"{x: .6g}" for x in row)]
        for name, row in zip(model.observables, np.hstack([model.A, model.B]), strict=True)
    ]
    print_table([["", *model.observables, *model.lifting.input_names], *rows])
    for name, fit in fits.items():
        print(f"One step ahead on {name!r}, z1 to z3 fit to {', '.join(f'{x:.1f}' for x in fit)}%.")
    warn(notes)
    return 0


def estimate(options: Namespace) -> int:
    check_out(options, options.out, FileKind.TEXT)
    recordings, config, _ = _recordings(options)
    found = estimator.estimate(recordings, config)
    if options.out:
        measured = found.applied_to(config)
        with replacing(options.out), atomic_write(options.out) as draft:
            draft.write_text(measured.to_toml(), encoding="utf-8")
        if found.is_of_another_converter(config):
            objective, carrier = measured.objective, measured.converter.switching_frequency
            guesses = (
                f"{objective.voltage:g} V, a limit of {objective.current_limit:g} A, {carrier / 1e3:g} kHz"
            )
            warn([f"the data are of another converter than the settings, so check these guesses: {guesses}"])
    if options.json:
        print_json(estimate_result(found))
    else:
        print_estimate(found, config)
        print("", *found.untold, sep="\n")
        warn(found.warnings)
    return 0


def inspect(options: Namespace) -> int:
    capture, channels = _read([options.file], options)[0], []
    for channel in capture.channels:
        lowest, highest = channel.extremes
        channels.append(
            {
                "name": channel.name,
                "unit": channel.unit or None,
                "samples": len(channel.values),
                "t_first": float(channel.t[0]),
                "t_last": float(channel.t[-1]),
                "min": lowest,
                "max": highest,
                "missing": int(np.sum(~np.isfinite(channel.values))),
            }
        )
    notes = [*capture.notes, *overrange_notes(capture)]
    if options.json:
        print_json({"channels": channels, "notes": notes})
    else:
        rows = [
            [f"{x:.7g}" if isinstance(x, float) else "" if x is None else str(x) for x in c.values()]
            for c in channels
        ]
        print_table([list(channels[0]), *rows])
        warn(notes)
    return 0


def analyze(options: Namespace) -> int:
    given, capture = parse_map(options.map), merged(_read(options.files, options))
    result = analysis.analyze(capture, probes_for(capture, given), mend=options.mend)
    if options.json:
        figures = {key: value for key, value in vars(result).items() if key != "findings"}
        print_json(figures | {"harmonics": harmonics_result(result.harmonics)})
    else:
        print_table(list(result.in_words().items()))
        print()
        print_harmonics(result.harmonics)
    warn(result.warnings)
    return 0
