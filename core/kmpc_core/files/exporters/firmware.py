"""The board's C sources: plain, or with a converter and its controller built in."""

import dataclasses
import shutil
import textwrap
from os import PathLike
from pathlib import Path

import numpy as np

from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.on_board.compiling import compile_table, setup_for
from kmpc_core.control.on_board.parameter_table import as_words, checksum
from kmpc_core.control.on_board.processor_load import ProcessorLoad
from kmpc_core.disk import writing_errors
from kmpc_core.files.exporters.c import c_string
from kmpc_core.files.exporters.common import copy_resources
from kmpc_core.files.exporters.selection import key_settings
from kmpc_core.files.outputs import backup_path, filling
from kmpc_resources.native_library import firmware_files

_WORDS_PER_LINE = 6
_RETIRED = "device guard inductor offsets predictor program sampled_ripple start_up state supervisor"


def _retire_old_sources(folder: Path) -> list[str]:
    """A port compiles every .c file in the folder, so those that only earlier releases had must make way."""
    old = [path for name in _RETIRED.split() for path in sorted(folder.glob(f"kmpc_{name}.[ch]"))]
    with writing_errors(folder):
        for path in old:
            path.replace(backup_path(path))
    names = ", ".join(path.name for path in old)
    return [f"these files of an earlier release are no longer used, and now end in .bak: {names}"] * bool(old)


def _write(path: str | PathLike[str], example: bool, built_in: str = "") -> list[str]:
    notes: list[str] = []
    with filling(path, notes) as folder:
        for source in firmware_files():
            shutil.copyfile(source, folder / source.name)
        if example:
            copy_resources("cortex_m4f", folder / "example")
        if built_in:
            (folder / "kmpc_built_in.c").write_text(built_in, encoding="ascii")
    return notes + _retire_old_sources(Path(path))


def export_firmware(path: str | PathLike[str], *, example: bool = False) -> list[str]:
    """The board's C sources, to be ported. With `example`, a port for a Cortex-M4F goes in a folder among them.

    Like every export of a folder, it returns what the user should know.
    """
    return _write(path, example)


def alone(design: Design) -> Design:
    """As it runs with no PC, and so with no scenario."""
    return dataclasses.replace(design, config=design.config.changed(scenario={"events": ()}).on_board())


def built_in_words(design: Design) -> str:
    """What a user should see before flashing it."""
    envelope = alone(design).config.envelope
    return (
        f"{design.controller} for {key_settings(design)}, "
        f"trips at {envelope.trip_current:g} A and {envelope.trip_voltage:g} V"
    )


def export_built_in(design: Design, path: str | PathLike[str], *, example: bool = False) -> list[str]:
    """The same sources, in which `kmpc_start` runs `design`."""
    design = alone(design)
    config, table = design.config, compile_table(design)
    design.check_compatible("it is not exported for a board")
    config.envelope.check_can_arm()
    first = [*setup_for(design).words(), config.objective.voltage, config.converter.interrupt_frequency]
    words = np.concatenate([as_words(first), table.words])
    literals = [f"{word:.8e}f," for word in words.tolist()]
    lines = (" ".join(literals[at : at + _WORDS_PER_LINE]) for at in range(0, len(words), _WORDS_PER_LINE))
    load = ProcessorLoad.of(design)
    source = [
        "/* Written by K-MPC Studio. Export again rather than edit it: the checksum would stop it from starting. */",
        '#include "kmpc_built_in.h"\n',
        f"/* {built_in_words(design)} */",
        "/* " + "\n * ".join(textwrap.wrap(load.text, 110)) + " */",
        f"const char kmpc_built_in_name[] = {c_string(design.name)};",
        f"const int32_t kmpc_built_in_length = {len(words)};",
        f"const uint32_t kmpc_built_in_checksum = {checksum(words):#010x}u;",
        "const float kmpc_built_in_words[] = {",
        *(f"    {line}" for line in lines),
        "};\n",
    ]
    return _write(path, example, "\n".join(source)) + load.warnings
