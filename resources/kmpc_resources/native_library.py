"""Builds the firmware's C into a shared library for the PC. The wheel's build uses it too, so it needs no package.

A library is named after the sources that went into it. So after an edit it is not found, and never stale.
"""

import contextlib
import hashlib
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

_ROOT = Path(__file__).parent
FOLDER = _ROOT / "built"
_FOR_A_PORT = ("kmpc_firmware.c", "kmpc_built_in.c")
# Without fused multiply-adds, every processor rounds as the microcontroller does.
_FLAGS = ("-std=c99", "-O2", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden", "-shared")
_SUFFIXES = {"win32": ".dll", "darwin": ".dylib"}


class BuildError(RuntimeError):
    """The library is missing, and cannot be built."""


def firmware_files() -> list[Path]:
    """Every source and header of the firmware. Their names are unique, so they can share one folder."""
    return sorted((_ROOT / "firmware").rglob("*.[ch]"), key=lambda path: path.name)


def _inputs() -> list[Path]:
    return [*firmware_files(), _ROOT / "host" / "kmpc_host.c"]


def file_name(platform: str = sys.platform) -> str:
    digest = hashlib.sha256(" ".join(_FLAGS).encode())
    for path in _inputs():
        digest.update(path.name.encode() + path.read_bytes())
    return f"kmpc_firmware_{digest.hexdigest()[:16]}{_SUFFIXES.get(platform, '.so')}"


def system_compiler() -> list[str] | None:
    """One that can link a library. On a Mac without the developer tools, `cc` exists but cannot."""
    named = shlex.split(os.environ.get("CC", ""), posix=os.name != "nt")
    for command in ([named] if named else []) + [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(command[0]):
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "trial.c").write_text(
                    "#include <math.h>\nfloat trial(float x) { return sinf(x); }\n"
                )
                trial = [
                    *command,
                    *_FLAGS,
                    *_platform_flags(sys.platform),
                    "trial.c",
                    "-lm",
                    "-o",
                    "trial.out",
                ]
                if subprocess.run(trial, cwd=folder, capture_output=True, check=False).returncode == 0:
                    return command
    return None


def zig_compiler() -> list[str] | None:
    """The compiler in the `ziglang` wheel, which also builds for other platforms."""
    return [sys.executable, "-m", "ziglang", "cc"] if importlib.util.find_spec("ziglang") else None


def _platform_flags(platform: str) -> list[str]:
    return [] if platform == "win32" else ["-fPIC"]


def build(folder: Path = FOLDER, compiler: list[str] | None = None, platform: str = sys.platform) -> Path:
    """Returns the library, which replaces any that was built there from other sources."""
    # zig would otherwise use every instruction that this very processor has.
    compiler = compiler or system_compiler() or ((zig := zig_compiler()) and [*zig, "-mcpu=baseline"])
    if not compiler:
        raise BuildError(
            "the firmware's library has not been built from these C sources, and no C compiler was found. "
            "In a checkout, run installer/bootstrap.py again; otherwise install K-MPC Studio again"
        )
    target, inputs = folder / file_name(platform), _inputs()
    sources = [path for path in inputs if path.suffix == ".c" and path.name not in _FOR_A_PORT]
    includes = sorted({f"-I{path.parent}" for path in inputs})
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:  # several processes may build at once
            output = Path(scratch, target.name)
            command = [
                *compiler,
                *_FLAGS,
                *_platform_flags(platform),
                *includes,
                *sources,
                "-lm",
                "-o",
                output,
            ]
            done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
            if done.returncode:
                raise BuildError(f"the firmware's C does not compile:\n{done.stderr.strip()}")
            if not target.exists():
                output.replace(target)
    except OSError as error:
        raise BuildError(f"the firmware's library cannot be built in {folder}: {error.strerror}") from None
    for old in folder.glob(f"kmpc_firmware_*{target.suffix}"):
        if old != target:
            with contextlib.suppress(OSError):  # Windows keeps one that is in use
                old.unlink()
    return target


def library() -> Path:
    """The library of the present sources, built now if need be."""
    found = FOLDER / file_name()
    return found if found.exists() else build()
