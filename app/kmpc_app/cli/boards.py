"""The commands that stand in for a board, and recover after a crash."""

import contextlib
import threading
from argparse import Namespace

from kmpc_app.cli.options import config_from
from kmpc_app.cli.output import save, warn
from kmpc_app.cli.safekeeping import signals_calling
from kmpc_core.errors import InputError
from kmpc_core.files.outputs import FileKind, check_output
from kmpc_drivers.board.server import BoardServer, Impairment, serving_speed
from kmpc_drivers.running.recovery import Workspace


def emulate(options: Namespace) -> int:
    from kmpc_drivers.board.stand_in import StandInBoard

    config, (least, most) = config_from(options), options.delay
    if not (0 <= least <= most <= 1 and 0 <= options.loss <= 1 and 0 <= options.peer_port < 65536):
        raise InputError("--delay needs 0 <= MIN <= MAX <= 1 s, --loss a probability, and --peer-port a port")
    impairment = Impairment(least, most, options.loss, options.loss)
    server = BoardServer(
        StandInBoard(config),
        options.port,
        impairment,
        options.peer_port,
        from_another_port=config.link.any_reply_port,
    )
    interrupted = threading.Event()
    with signals_calling(interrupted.set), contextlib.closing(server):
        print(f"Stand-in board on {server.address}. Ctrl+C ends it.", flush=True)
        was_live = False

        def keep_going() -> bool:
            nonlocal was_live
            if server.board.busy != was_live:
                was_live = server.board.busy
                with contextlib.suppress(OSError):  # the console may have been closed
                    print(f"{server.now:.3f} s: bridge {'armed' if was_live else 'off'}", flush=True)
            return not interrupted.is_set()

        server.serve(keep_going, serving_speed(config))
    return 0


def recover(options: Namespace) -> int:
    check_output(options.out, FileKind.SESSION)
    workspaces = Workspace.abandoned()
    if not workspaces:
        raise InputError("no crash has left anything to recover")
    session, problems = workspaces[0].recover()
    if problems and not session.entries:
        raise InputError(f"nothing could be recovered: {'; '.join(problems)}")
    try:
        save(session, options.out)
    except InputError as error:
        raise InputError(f"{error}. The data are still kept: run `kmpc recover` with another --out") from None
    warn(
        problems
        + [f"{len(workspaces) - 1} older one(s) remain; run this again for the next"] * (len(workspaces) > 1)
    )
    for workspace in workspaces:
        workspace.release()
    if not problems:
        workspaces[0].discard()
    print(f"Saved {len(session.recordings)} recording(s) and {len(session.runs)} run(s) in {options.out}")
    return 0
