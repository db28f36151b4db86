"""Build the Windows wheel, and try it under Wine: the demo, a stand-in board, the exports and the window.

    xvfb-run -a -s "-screen 0 1600x1000x24" python installer/check_windows.py [FOLDER]

It needs wine, micromamba, xdotool and ImageMagick. FOLDER keeps Python for Windows, the wheels and window.png.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from check_bundle import check_exports, run_live

HERE = Path(__file__).resolve().parent
PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
PYTHON_VERSION = "3.11"
# Later releases call functions that Wine 8 lacks, and so does Qt when it reads the desktop's settings.
PINS = ("pydantic==2.7.0", "PySide6-Essentials==6.8.3")
WITH_QT = (
    "import sys; from PySide6.QtWidgets import QApplication; QApplication.setDesktopSettingsAware(False); "
    "from kmpc_app.cli import main; sys.exit(main())"
)


def build_wheel(target: str, folder: Path) -> Path:
    shutil.rmtree(folder := folder / target, ignore_errors=True)
    command = [*PIP, "wheel", "--no-deps", "--only-binary=:all:", "--wheel-dir", folder, HERE.parent]
    subprocess.run(list(map(str, command)), env=os.environ | {"KMPC_TARGET": target}, check=True)
    (wheel,) = folder.glob("*.whl")
    print("Built", wheel.name, flush=True)
    return wheel


def on_windows(path: Path) -> str:
    return "Z:" + str(path).replace("/", "\\")


def install(wheel: Path, python: Path) -> None:
    if not (python / "python.exe").exists():
        channel = ("--override-channels", "-c", "conda-forge", "--platform", "win-64")
        subprocess.run(
            ["micromamba", "create", "-qy", "-p", python, *channel, f"python={PYTHON_VERSION}"], check=True
        )
    shutil.rmtree(site := python / "site", ignore_errors=True)
    platform = ("--platform", "win_amd64", "--python-version", PYTHON_VERSION, "--only-binary=:all:")
    subprocess.run([*PIP, "install", "--no-compile", "--target", site, *platform, wheel, *PINS], check=True)
    (python / "Lib" / "site-packages").mkdir(exist_ok=True)
    (python / "Lib" / "site-packages" / "kmpc.pth").write_text(on_windows(site))


def check(python: Path, home: Path, screenshot: Path) -> None:
    environment = {key: os.environ[key] for key in ("DISPLAY", "XAUTHORITY", "PATH") if key in os.environ}
    environment |= {
        "HOME": str(home),
        "LANG": "C.UTF-8",
        "WINEPREFIX": str(home / "wine"),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "mscoree=;mshtml=;ucrtbase=n,b",
        "WINEPATH": ";".join(map(on_windows, (python, python / "Library" / "bin"))),
    }
    windows_python = ("wine", str(python / "python.exe"))

    def run(*command: str) -> bytes:
        """Through pipes, since under Wine 8 Python cannot start on a stream that is one of Linux's files."""
        pipe = subprocess.PIPE
        with subprocess.Popen(
            command, env=environment, cwd=home, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT
        ) as process:
            assert process.stdout
            process.wait()  # not for the pipe's end: Wine's desktop inherits it, and may outlive the command
            os.set_blocking(process.stdout.fileno(), False)
            printed: bytes = process.stdout.read() or b""
        if process.returncode:
            raise SystemExit(f"FAILED: {' '.join(command[2:])}\n{printed.decode(errors='replace')}")
        return printed

    def kmpc(*arguments: str) -> bytes:
        program = ("-c", WITH_QT) if "pdf" in arguments else ("-m", "kmpc_app")
        return run(*windows_python, *program, *arguments)

    try:
        (home / "wine").mkdir(exist_ok=True)
        # Wine's services start here and stay, or else they would hold a later command's pipes open.
        for command in (["wineserver", "--persistent"], ["wine", "winecfg", "-v", "win10"]):
            subprocess.run(
                command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True
            )
        print(kmpc("demo", "--out", "demo.mat").decode(errors="replace"), flush=True)
        run_live([*windows_python, "-c", WITH_QT], home, environment, screenshot)
        check_exports(kmpc, home)
        print(run(*windows_python, on_windows(HERE / "check_windows_console.py")).decode(errors="replace"))
    finally:
        subprocess.run(["wineserver", "--kill"], env=environment, check=False)  # of this prefix alone


def main(folder: Path) -> None:
    tools = ("wine", "wineserver", "micromamba", "xdotool", "import")
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        raise SystemExit(f"Not on the PATH: {', '.join(missing)}")
    if not os.environ.get("DISPLAY"):
        raise SystemExit("There is no display: run this under xvfb-run")
    folder.mkdir(parents=True, exist_ok=True)
    build_wheel("macos", folder)  # which only shows that its library links
    install(build_wheel("windows", folder), folder / "python")
    with tempfile.TemporaryDirectory(dir=folder) as home:
        check(folder / "python", Path(home), folder / "window.png")
    print(f"The Windows wheel works under Wine. Look at {folder / 'window.png'}.")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else HERE.parent / "build" / "wine").resolve())
