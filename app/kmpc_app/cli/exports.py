"""The commands that export a session, and the firmware."""

from argparse import Namespace

from kmpc_app import export_pdf
from kmpc_app.cli.output import warn
from kmpc_core.errors import InputError
from kmpc_core.files.exporters.by_form import export as export_session
from kmpc_core.files.exporters.firmware import export_firmware
from kmpc_core.files.outputs import check_not_read
from kmpc_core.files.session_file import read_session


def export(options: Namespace) -> int:
    session, notes = read_session(options.session)
    check_not_read(options.out, [options.session])
    if options.example and options.to != "firmware":
        raise InputError("--example goes with --to firmware")
    if options.to == "pdf":
        exported = export_pdf(session, options.out)
        notes += ["--name selects nothing in a report, which holds the whole session"] * bool(options.name)
    else:
        exported = export_session(
            session, options.to, options.out, name=options.name, example=options.example
        )
    if options.to == "firmware":
        print(f"Built in: {exported.summary}. It starts when the port calls kmpc_start.")
    else:
        print(f"Exported {exported.summary}.")
    warn([*notes, *exported])
    return 0


def firmware(options: Namespace) -> int:
    warn(export_firmware(options.out, example=options.example))
    return 0
