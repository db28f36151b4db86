"""Set up K-MPC Studio in .venv, and then open it, or with `test` run its tests.

Other arguments go to pytest after `test`, and otherwise to `kmpc`. It needs only the standard library.
"""

from __future__ import annotations

import ctypes
import hashlib
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
sys.path.insert(0, str(ROOT / "resources"))  # its modules need only the standard library too

# Where every dependency has a wheel. check_wheels.py holds this to the truth.
PYTHONS = ("3.11", "3.12", "3.13", "3.14")
PLATFORMS = {
    ("win32", "AMD64"): "Windows x64",
    ("darwin", "arm64"): "macOS on ARM",
    ("linux", "x86_64"): "Linux x64",
}


def lack_of_wheels() -> str:
    """Why a package may have to be compiled here. Empty where none has to."""
    version, machine = "{}.{}".format(*sys.version_info), platform.machine()
    if (sys.platform, machine) not in PLATFORMS or sys.maxsize < 2**32:
        missing = "mat-io" if version in PYTHONS[:-1] else "a package"
        here = f"{platform.system()} on {machine}" + ", with a 32-bit Python" * (sys.maxsize < 2**32)
        return f"For {here}, {missing} lacks a wheel. None does for {', '.join(PLATFORMS.values())}."
    if version not in PYTHONS:
        return f"For Python {version}, numba and others may lack wheels. None does up to {PYTHONS[-1]}."
    return ""


def has_display() -> bool:
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def succeeds(*command: str | Path, quiet: bool = False) -> bool:
    return subprocess.run(command, cwd=ROOT, capture_output=quiet, check=False).returncode == 0


def install_system_packages(command: list[str]) -> bool:
    """As root, or where sudo needs no password. Otherwise print the command."""
    prefix = [] if os.geteuid() == 0 else ["sudo", "-n"]
    if shutil.which(command[0]) and (
        not prefix or (shutil.which("sudo") and succeeds(*prefix, "true", quiet=True))
    ):
        print("Installing system packages:", " ".join(command), flush=True)
        if command[0] == "apt-get":
            os.environ["DEBIAN_FRONTEND"] = "noninteractive"
            succeeds(*prefix, "apt-get", "update", "-qq")
        if succeeds(*prefix, *command):
            return True
    print(
        f"System packages are missing. Run this, and then try again:\n\n    sudo {' '.join(command)}\n",
        flush=True,
    )
    return False


def prepare_qt(*, on_screen: bool) -> bool:
    if sys.platform != "linux":
        return True
    from kmpc_resources.qt_libraries import missing_packages_command

    command = missing_packages_command(ctypes.CDLL, on_screen=on_screen)
    return not command or install_system_packages(command)


def make_environment() -> bool:
    if PYTHON.exists() and succeeds(PYTHON, "-m", "pip", "--version", quiet=True):
        return True
    make = (sys.executable, "-m", "venv", "--clear", VENV)
    if succeeds(*make):
        return True
    package = f"python{sys.version_info.major}.{sys.version_info.minor}-venv"  # Debian leaves it out
    return (
        bool(shutil.which("apt-get"))
        and install_system_packages(["apt-get", "install", "-y", package])
        and succeeds(*make)
    )


def has_library() -> bool:
    """Of the firmware's present C. With a compiler it is built now, which needs no network."""
    from kmpc_resources import native_library

    try:
        native_library.library()
    except native_library.NoCompiler:
        return False
    except native_library.BuildError as error:
        raise SystemExit(f"K-MPC Studio cannot be set up: {error}") from None
    return True


def install(target: str) -> bool:
    """Skipped while the project's dependencies and its place are what they were, and its library is built."""
    recipe = f"{ROOT}{target}".encode() + (ROOT / "pyproject.toml").read_bytes()
    stamp = VENV / f"installed-{hashlib.sha256(recipe).hexdigest()[:16]}"
    if not (has_library() and stamp.exists()):
        lack, has_compiler = lack_of_wheels(), any(map(shutil.which, ("cc", "gcc", "clang", "cl")))
        if lack:
            print(
                lack,
                "It will be compiled." if has_compiler else "No C compiler was found to build it.",
                flush=True,
            )
        print("Installing K-MPC Studio in .venv. The first time takes a minute or two.", flush=True)
        binaries = "--prefer-binary" if lack and has_compiler else "--only-binary=:all:"
        pip = (PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
        if not succeeds(*pip, binaries, "--editable", target):
            return False
        stamp.touch()
    return True


def main(arguments: list[str]) -> int:
    if sys.version_info[:2] < (3, 11):  # noqa: UP036
        print(f"K-MPC Studio needs Python 3.11 or later; this is {sys.version.split()[0]}.")
        return 1
    testing = arguments[:1] == ["test"]
    if not (make_environment() and install(".[test]" if testing else ".")):
        return 1
    if testing:
        os.environ.pop(
            "PYTHONDONTWRITEBYTECODE", None
        )  # else each of many processes compiles the source anew
        spread = ("-n", "auto", "--maxprocesses", "4", "--dist", "worksteal")
        passed = prepare_qt(on_screen=False) and succeeds(PYTHON, "-m", "pytest", *spread, *arguments[1:])
        return int(not passed)
    if has_display() and not prepare_qt(on_screen=True):
        return 1
    if not arguments and not has_display():
        print("There is no display, so the demo runs instead of the window.\n", flush=True)
        arguments = ["demo"]
    return subprocess.run([PYTHON, "-m", "kmpc_app", *arguments], check=False).returncode


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
