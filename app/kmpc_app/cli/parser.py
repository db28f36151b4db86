"""The commands and their options."""

import argparse
import difflib
import importlib
import os
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from kmpc_core.control.controllers.catalogue import CONTROLLERS
from kmpc_core.errors import InputError
from kmpc_core.settings.link import DEFAULT_PORT
from kmpc_core.settings.presets import ALL_SCENARIOS, RIGS
from kmpc_core.version import __version__


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1.6e-2 is a value, not a flag

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _lazy(module: str, function: str) -> Any:
    """A command's module is imported only to run it, so that none pays for Qt or numba needlessly."""
    return lambda options: getattr(importlib.import_module(f"kmpc_app.{module}"), function)(options)


def _config_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", metavar="C.toml", help="settings; every key is optional")
    parser.add_argument("--rig", choices=RIGS, help="a preset to start from")
    parser.add_argument("--scenario", choices=ALL_SCENARIOS, help="a preset, scaled to the rig")


def _board_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", metavar="HOST:PORT", help="a board, rather than the simulator")
    parser.add_argument("--arm", action="store_true", help="allow the board's bridge to be energised")


def _reading_options(parser: argparse.ArgumentParser, *, mapped: bool) -> None:
    if mapped:
        meaning = "a role (i, v, vac, mu, u1, u2), its channel and probe factor, such as i=CH2*10; repeatable"
        parser.add_argument("--map", action="append", default=[], metavar="ROLE=CHANNEL", help=meaning)
        meaning = "remove offsets and delays, correct probe factors, and leave out what is clipped or empty"
        parser.add_argument("--mend", action="store_true", help=meaning)
    group = parser.add_argument_group("for a file that does not say")
    group.add_argument("--time-column", metavar="NAME")
    group.add_argument("--time-unit", metavar="UNIT", help="s, ms, us or ns")
    group.add_argument("--sample-interval", type=float, metavar="SECONDS")
    group.add_argument("--encoding", help="such as cp932")


def _build() -> tuple[argparse.ArgumentParser, list[str]]:
    top = _Parser(
        prog="kmpc",
        usage="kmpc [S.mat]\n       kmpc COMMAND [options]",
        description="Koopman model predictive control of a single-phase AC-DC converter. "
        "With no command, the window opens.",
    )
    top.add_argument("--version", action="version", version=f"K-MPC Studio {__version__}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True, prog="kmpc")

    def add(name: str, module: str, meaning: str, *, json: bool = False) -> argparse.ArgumentParser:
        parser: argparse.ArgumentParser = commands.add_parser(name, help=meaning, description=meaning)
        parser.set_defaults(command=_lazy(module, name))
        if json:
            parser.add_argument("--json", action="store_true", help="print one JSON object")
        return parser

    parser = add(
        "demo", "cli.experiments", "collect, identify, validate and run the paper's scenario", json=True
    )
    parser.add_argument("--out", metavar="S.mat")

    parser = add("simulate", "cli.experiments", "the open loop from t = 0, as CSV")
    _config_options(parser)
    parser.add_argument("--input", nargs=2, type=float, required=True, metavar=("U1", "U2"))
    parser.add_argument("--out", required=True, metavar="W.csv")

    parser = add("identify", "cli.data", "fit a model to recordings", json=True)
    parser.add_argument("files", nargs="+", metavar="RECORDING")
    _config_options(parser)
    _reading_options(parser, mapped=True)
    parser.add_argument("--phase", type=float, metavar="DEGREES", help="of the supply at t = 0, without vac")
    parser.add_argument(
        "--split",
        type=float,
        metavar="SHARE",
        help="keep this much of each recording for testing, such as 0.3",
    )
    parser.add_argument("--out", required=True, metavar="S.mat")

    parser = add("estimate", "cli.data", "measure the converter that recordings came from", json=True)
    parser.add_argument("files", nargs="+", metavar="RECORDING")
    _config_options(parser)
    _reading_options(parser, mapped=True)
    parser.add_argument("--out", metavar="C.toml", help="the settings, with the measured values")

    parser = add("commission", "cli.experiments", "from a nameplate to a tuned controller", json=True)
    _config_options(parser)
    _board_options(parser)
    parser.add_argument("--out", required=True, metavar="S.mat")

    parser = add("run", "cli.experiments", "run one controller on the scenario", json=True)
    parser.add_argument("--controller", required=True, metavar="NAME", help=", ".join(CONTROLLERS))
    parser.add_argument("--session", metavar="S.mat", help="take the settings and the newest model from it")
    parser.add_argument("--model", metavar="M.mat", help="use the A and B in it, or a session's newest model")
    _config_options(parser)
    _board_options(parser)
    parser.add_argument("--out", required=True, metavar="OUT.mat")

    parser = add("compare", "cli.experiments", "run every controller on one scenario", json=True)
    _config_options(parser)
    parser.add_argument("--out", metavar="S.mat")
    parser.add_argument("--report", metavar="R.pdf", help="also draw the figures")

    parser = add("qualify", "cli.experiments", "margins, harmonics and disturbance tests", json=True)
    parser.add_argument("--controller", required=True, metavar="NAME", help=", ".join(CONTROLLERS))
    parser.add_argument("--session", metavar="S.mat", help="take the settings and the newest model from it")
    _config_options(parser)
    _board_options(parser)
    parser.add_argument("--report", metavar="R.pdf", help="also draw the figures")
    parser.add_argument("--out", metavar="OUT.mat", help="keep what was collected, and measured on a board")

    parser = add("inspect", "cli.data", "list the channels of a file", json=True)
    parser.add_argument("file", metavar="FILE")
    _reading_options(parser, mapped=False)

    parser = add("analyze", "cli.data", "power factor, THD and harmonics of a capture", json=True)
    parser.add_argument("files", nargs="+", metavar="FILE")
    _reading_options(parser, mapped=True)

    parser = add("export", "cli.exports", "export a session")
    parser.add_argument("session", metavar="S.mat")
    parser.add_argument("--to", required=True, choices=("matlab", "csv", "pdf", "c", "firmware"))
    parser.add_argument("--out", required=True, metavar="PATH", help="a folder, or a .pdf or .csv file")
    parser.add_argument(
        "--name",
        help="a controller, model or run; otherwise the K-MPC in use, with the present settings",
    )
    example = "add a port for a Cortex-M4F, in the folder example"
    parser.add_argument("--example", action="store_true", help=f"with the firmware: {example}")

    parser = add("firmware", "cli.exports", "write the board's C sources")
    parser.add_argument("--out", required=True, metavar="FOLDER")
    parser.add_argument("--example", action="store_true", help=example)

    parser = add("emulate", "cli.boards", "serve a stand-in board on 127.0.0.1, until interrupted")
    parser.add_argument(
        "--port", type=int, default=DEFAULT_PORT, help="default %(default)s; 0 takes a free one"
    )
    _config_options(parser)
    parser.add_argument("--peer-port", type=int, default=0, metavar="N", help="accept this port alone")
    parser.add_argument(
        "--delay", nargs=2, type=float, default=(0, 0), metavar=("MIN", "MAX"), help="each way (s)"
    )
    parser.add_argument(
        "--loss", type=float, default=0, metavar="P", help="of losing, and of doubling, a frame"
    )

    parser = add("recover", "cli.boards", "save what the latest crash left")
    parser.add_argument("--out", required=True, metavar="S.mat")

    parser = add("bench", "bench", "measure speed beside other tools", json=True)
    parser.add_argument("--only", action="append", metavar="NAME", help="one benchmark; repeatable")
    return top, list(commands.choices)


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser, names = _build()
    if arguments and (arguments[0] in names or arguments[0].startswith("-")):
        return parser.parse_args(arguments)
    if len(arguments) > 1 or (arguments and not os.path.isfile(arguments[0])):  # noqa: PTH113 - Path's fails on a long name
        nearest = difflib.get_close_matches(arguments[0], names, n=1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else "see kmpc --help"
        raise InputError(f"{arguments[0]!r:.80} is neither a command nor one file to open; {hint}")
    return argparse.Namespace(command=_lazy("gui.shell.application", "open_window"), files=list(arguments))
