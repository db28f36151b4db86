"""Compiles the firmware's C into the wheel: with the system's compiler, or else with the one in the ziglang wheel.

KMPC_TARGET=windows, macos or linux builds that platform's wheel from any other, with ziglang.
"""

import functools
import os
import runpy
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags


class Target(NamedTuple):
    platform: str  # as sys.platform
    zig: str
    tag: str  # of the wheel


TARGETS = {
    "windows": Target("win32", "x86_64-windows-gnu", "win_amd64"),
    "macos": Target("darwin", "aarch64-macos.11.0", "macosx_11_0_arm64"),
    "linux": Target("linux", "x86_64-linux-gnu.2.28", "manylinux_2_28_x86_64"),
}


def _named_target() -> Target | None:
    name = os.environ.get("KMPC_TARGET")
    if name and name not in TARGETS:
        raise SystemExit(f"KMPC_TARGET must be one of {', '.join(TARGETS)}, not {name!r}")
    return TARGETS[name] if name else None


class FirmwareLibraryHook(BuildHookInterface):  # type: ignore[misc]
    @functools.cached_property
    def _builder(self) -> dict[str, Any]:
        return runpy.run_path(str(Path(self.root, "resources", "kmpc_resources", "native_library.py")))

    def dependencies(self) -> list[str]:
        return [self._builder["ZIG"]] if _named_target() or not self._builder["system_compiler"]() else []

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        try:
            if version == "editable":  # beside the sources, where the checkout looks for it
                self._builder["library"]()
            else:
                self._add_library(Path(self._scratch.name), build_data)
        except self._builder["BuildError"] as error:
            raise SystemExit(str(error)) from None

    def _add_library(self, scratch: Path, build_data: dict[str, Any]) -> None:
        if target := _named_target():
            if not (compiler := self._builder["zig_compiler"](target.zig)):
                raise SystemExit(f"KMPC_TARGET needs {self._builder['ZIG']}")
            library, tag = self._builder["build"](scratch, compiler, target.platform), target.tag
        else:  # it may need this very system, so it cannot be tagged as portable
            library = self._builder["build"](scratch, None, sys.platform)
            tag = next(each for each in platform_tags() if not each.startswith(("manylinux", "musllinux")))
        build_data["force_include"][str(library)] = f"kmpc_resources/built/{library.name}"
        build_data.update(pure_python=False, tag=f"py3-none-{tag}")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
