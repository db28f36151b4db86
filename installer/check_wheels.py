"""Check that every supported Python and platform can install from wheels alone, and that the lower bounds are real."""

import re
import subprocess
import sys
import tomllib

from bootstrap import PLATFORMS, PYTHONS, ROOT
from packaging.requirements import Requirement
from packaging.version import Version

from kmpc_resources.native_library import ZIG

TARGETS = {
    "win32": "x86_64-pc-windows-msvc",
    "darwin": "aarch64-apple-darwin",
    "linux": "x86_64-manylinux_2_28",
}


def resolved(python: str, system: str, *options: str) -> dict[str, Version]:
    """The project's dependencies, and the compiler that its build fetches where there is none."""
    command = [
        sys.executable,
        "-m",
        "uv",
        "pip",
        "compile",
        "pyproject.toml",
        "-",
        "--quiet",
        "--system-certs",
        *options,
    ]
    command += ["--only-binary", ":all:", "--python-version", python, "--python-platform", TARGETS[system]]
    result = subprocess.run(command, cwd=ROOT, input=ZIG, capture_output=True, text=True, check=False)
    if result.returncode:
        sys.exit(f"Python {python} on {system} cannot install from wheels:\n{result.stderr}")
    return {name: Version(version) for name, version in re.findall(r"(?m)^([\w.-]+)==(\S+)", result.stdout)}


def false_bounds() -> list[str]:
    """The lower bounds that the oldest Python could not install, since another package needs more."""
    lowest = resolved(PYTHONS[0], "linux", "--resolution", "lowest-direct")
    stated = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    return [
        f"{requirement}, but the lowest that installs is {lowest[requirement.name.lower()]}"
        for requirement in map(Requirement, stated)
        if requirement.marker is None or requirement.marker.evaluate({"python_version": PYTHONS[0]})
        for bound in requirement.specifier
        if bound.operator == ">=" and Version(bound.version) != lowest[requirement.name.lower()]
    ]


if __name__ == "__main__":
    for (system, _), name in PLATFORMS.items():
        print(
            name, {python: f"{len(resolved(python, system, '--extra', 'test'))} wheels" for python in PYTHONS}
        )
    sys.exit("\n".join(false_bounds()) or None)
