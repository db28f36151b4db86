"""Compiles the firmware's C into the wheel: with the system's compiler, or else with the one in the ziglang wheel.

KMPC_TARGET=windows or macos builds that platform's wheel from any other, with ziglang.
"""

import os
import runpy
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ZIG = "ziglang>=0.13"
TARGETS = {  # Python's name for the platform, zig's, and the wheel's tag
    "windows": ("win32", "x86_64-windows-gnu", "win_amd64"),
    "macos": ("darwin", "aarch64-macos.11.0", "macosx_11_0_arm64"),
}


class FirmwareLibraryHook(BuildHookInterface):  # type: ignore[misc]
    @property
    def _builder(self) -> dict[str, Any]:
        return runpy.run_path(str(Path(self.root, "resources", "kmpc_resources", "native_library.py")))

    def dependencies(self) -> list[str]:
        return [ZIG] if os.environ.get("KMPC_TARGET") or not self._builder["system_compiler"]() else []

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        builder = self._builder
        if version == "editable":  # beside the sources, where the checkout looks for it
            builder["library"]()
            return
        self._scratch = tempfile.TemporaryDirectory()
        platform, compiler, tag = sys.platform, None, sysconfig.get_platform()
        if name := os.environ.get("KMPC_TARGET"):
            if name not in TARGETS:
                raise ValueError(f"KMPC_TARGET must be {' or '.join(TARGETS)}, not {name!r}")
            platform, target, tag = TARGETS[name]
            compiler = [*builder["zig_compiler"](), "-target", target]
        library = builder["build"](Path(self._scratch.name), compiler, platform)
        build_data["force_include"][str(library)] = f"kmpc_resources/built/{library.name}"
        build_data.update(pure_python=False, tag="py3-none-" + tag.replace("-", "_").replace(".", "_"))

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        if version != "editable":
            self._scratch.cleanup()
