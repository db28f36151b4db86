"""Builds the firmware's C into a shared library for the PC. The wheel's build uses it too, so it needs no package.

A library is named after the sources that went into it. So after an edit it is not found, and never stale.
"""

import contextlib
import ctypes
import hashlib
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

_ROOT = Path(__file__).parent
FOLDER = _ROOT / "built"
ZIG = "ziglang>=0.17,<0.18"  # its options change between releases
_FOR_A_PORT = ("kmpc_firmware.c", "kmpc_built_in.c")
# Without fused multiply-adds, every processor rounds as the microcontroller does.
_FLAGS = ("-std=c99", "-O2", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden", "-shared")
_SUFFIXES = {"win32": ".dll", "darwin": ".dylib"}
_TRIAL = "#include <math.h>\nfloat trial(float x) { return sinf(x); }\n"


class BuildError(RuntimeError):
    """The library cannot be built or loaded. The message is one line."""


class NoCompiler(BuildError):
    """Installing again helps, since the wheel's build fetches a compiler."""


def firmware_files() -> list[Path]:
    """Every source and header of the firmware. Their names are unique, so they can share one folder."""
    found = (_ROOT / "firmware").rglob("[!.]*.[ch]")  # editors and macOS leave hidden files beside them
    return sorted(found, key=lambda path: path.name)


def _inputs() -> list[Path]:
    return [*firmware_files(), _ROOT / "host" / "kmpc_host.c"]


def file_name(platform: str = sys.platform) -> str:
    digest = hashlib.sha256(" ".join(_FLAGS).encode())
    try:
        for path in _inputs():
            digest.update(path.name.encode() + path.read_bytes().replace(b"\r\n", b"\n"))
    except OSError as error:
        raise BuildError(f"the firmware's source {error.filename} cannot be read: {error.strerror}") from None
    return f"kmpc_firmware_{digest.hexdigest()[:16]}{_SUFFIXES.get(platform, '.so')}"


def _compile(compiler: Sequence[str], inputs: Sequence[str | Path], output: Path, platform: str) -> None:
    flags = _FLAGS if platform == "win32" else (*_FLAGS, "-fPIC")
    done = subprocess.run(
        [*compiler, *flags, *inputs, "-lm", "-o", output],
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if done.returncode:
        lines = done.stderr.strip().splitlines() or [f"{compiler[0]} ended with status {done.returncode}"]
        first_error = next((line for line in lines if "error:" in line or "undefined" in line), lines[-1])
        raise BuildError(f"the firmware's C does not compile: {first_error}")


def _works(compiler: Sequence[str]) -> bool:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:  # Windows keeps a loaded library
        source, output = Path(folder, "trial.c"), Path(folder, "trial.library")
        source.write_text(_TRIAL)
        try:
            _compile(compiler, [source], output, sys.platform)
            ctypes.CDLL(str(output))
        except (BuildError, OSError):
            return False
    return True


def system_compiler() -> list[str] | None:
    """One whose libraries this Python can load. CC may name a cross-compiler, and a Mac's `cc` may be a stub."""
    named = shlex.split(os.environ.get("CC", ""), posix=os.name != "nt")
    candidates = (named, ["cc"], ["gcc"], ["clang"])
    return next((each for each in candidates if each and shutil.which(each[0]) and _works(each)), None)


def zig_compiler(target: str = "native") -> list[str] | None:
    """The compiler in the `ziglang` wheel, which also builds for other platforms."""
    if not importlib.util.find_spec("ziglang"):
        return None
    # By default it would use every instruction that this very processor has.
    return [sys.executable, "-m", "ziglang", "cc", "-target", target, "-mcpu=baseline", "-s"]


def build(folder: Path = FOLDER, compiler: list[str] | None = None, platform: str = sys.platform) -> Path:
    """Returns the library, which replaces any that was built there from other sources."""
    target, inputs = folder / file_name(platform), _inputs()
    sources = [path for path in inputs if path.suffix == ".c" and path.name not in _FOR_A_PORT]
    includes = sorted({f"-I{path.parent}" for path in inputs})
    try:
        if not (compiler := compiler or system_compiler() or zig_compiler()):
            raise NoCompiler(
                "the firmware's library has not been built from these C sources, and no C compiler was found. "
                "In a checkout, run installer/bootstrap.py again; otherwise install K-MPC Studio again"
            )
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:  # several processes may build at once
            output = Path(scratch, target.name)
            _compile(compiler, [*includes, *sources], output, platform)
            if file_name(platform) != target.name:
                raise BuildError("the firmware's C changed while it was being compiled: try again")
            if not target.exists():
                # A copy, since on Windows a moved file stays as private as its temporary folder.
                shutil.copy(output, copy := Path(f"{scratch}.part"))
                copy.replace(target)
    except OSError as error:
        raise BuildError(f"the firmware's library cannot be built in {folder}: {error.strerror}") from None
    for old in folder.glob(f"kmpc_firmware_*{target.suffix}"):
        if old != target:
            with contextlib.suppress(OSError):  # Windows keeps one that is in use
                old.unlink()
    return target


def library() -> Path:
    """The library of the present sources, built now if need be. Nothing is written if it exists."""
    found = FOLDER / file_name()
    return found if os.path.exists(found) else build()  # noqa: PTH110 - Path raises on an unreadable folder


def load() -> ctypes.CDLL:
    path = library()
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        cause = str(error.__cause__ or error).removeprefix(f"{path}: ")
        raise BuildError(
            f"the firmware's library {path} cannot be loaded ({cause}): delete it, and install K-MPC Studio again"
        ) from None
