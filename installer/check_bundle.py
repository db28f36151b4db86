"""Try a built bundle with no Python on the PATH: the demo, each library of a file format, and a live run in a window.

    xvfb-run -a python installer/check_bundle.py [FOLDER]

It needs xdotool, which presses the keys.
"""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import nptdms
import openpyxl

_PATIENCE = 300.0  # s


def wait_for(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit(f"FAILED: {what}")
        time.sleep(0.2)


def xdotool(*arguments: str) -> str:
    return subprocess.run(["xdotool", *arguments], capture_output=True, text=True, check=False).stdout.strip()


def run_live(
    command: list[str], home: Path, environment: dict[str, str], screenshot: Path | None = None
) -> None:
    """Open demo.mat in the window, run its controller, and save."""
    session = home / "demo.mat"
    written = session.stat().st_mtime_ns
    nowhere = subprocess.DEVNULL  # as from a menu; errors.log has what goes wrong
    with subprocess.Popen(
        [*command, session.name], env=environment, cwd=home, stdin=nowhere, stdout=nowhere, stderr=nowhere
    ) as window:
        try:
            wait_for(
                lambda: window.poll() is not None or xdotool("search", "--name", "^demo.mat"),
                "the window did not open the session",
            )
            if window.returncode is not None:
                raise SystemExit(f"FAILED: the window ended with status {window.returncode}")
            identifier = xdotool("search", "--name", "^demo.mat").split()[0]
            xdotool(
                "windowfocus", "--sync", identifier, "sleep", "1", "key", "ctrl+5", "sleep", "2", "key", "F5"
            )
            wait_for(
                lambda: any(file.stat().st_size > 1.5e6 for file in home.glob("**/samples.f64")),
                "nothing ran",
            )
            if screenshot:
                time.sleep(10)  # for the first plots to be drawn
                subprocess.run(["import", "-window", "root", screenshot], check=True)
            xdotool("key", "F5")
            wait_for(lambda: "*" in xdotool("getwindowname", identifier), "the run did not stop")
            xdotool("key", "ctrl+s")
            wait_for(lambda: session.stat().st_mtime_ns != written, "the session was not saved")
            xdotool("sleep", "1", "key", "ctrl+q")
            wait_for(lambda: window.poll() == 0, "the window did not close")
        finally:
            window.kill()


def write_native_files(folder: Path) -> list[Path]:
    """Each has one channel that rises to 3."""
    book = openpyxl.Workbook()
    for row in (["t", "i"], [0.1, 1], [0.2, 2], [0.3, 3]):
        book.active.append(row)
    book.save(folder / "f.xlsx")
    with nptdms.TdmsWriter(folder / "f.tdms") as file:
        file.write_segment([nptdms.ChannelObject("Rig", "i", [1.0, 2.0, 3.0], {"wf_increment": 0.1})])
    (folder / "f.isf").write_bytes(b":WFMPRE:BYT_NR 1;NR_PT 3;XINCR 0.1;YMULT 1;:CURVE #13\1\2\3")
    stamps = "01/01/2026,00:00:00.0\n" * 2
    (folder / "f.cfg").write_text(
        f"Rig,1,1999\n1,1A,0D\n1,i,,,A,1,0,0,-9,9,1,1,P\n50\n1\n10,3\n{stamps}ASCII\n1\n"
    )
    (folder / "f.dat").write_text("1,0,1\n2,1,2\n3,2,3\n")
    return list(folder.glob("f.*"))


def check_exports(kmpc: Callable[..., bytes], home: Path) -> None:
    """Of demo.mat. They also show what became of the live run."""
    kmpc("run", "--controller", "kmpc-fast", "--out", "fast.mat")
    kmpc("export", "fast.mat", "--to", "firmware", "--out", "firmware")
    for form, out in (("csv", "csv"), ("pdf", "report.pdf"), ("matlab", "matlab"), ("c", "c")):
        kmpc("export", "demo.mat", "--to", form, "--out", out)
    for name in ("firmware/kmpc_firmware.c", "report.pdf", "matlab/kmpc_step.m", "c/kmpc_controller.h"):
        if not (home / name).stat().st_size:
            raise SystemExit(f"FAILED: {name} is empty")
    kmpc("identify", "csv/recording-1-Training.csv", "--out", "again.mat")
    live = list(csv.DictReader((home / "csv" / "index.csv").read_text("utf-8-sig").splitlines()))[-1]
    print("Live run:", live, flush=True)
    if (
        live["name"] != "kmpc-paper 2"
        or live["fault"]
        or float(live["power_factor"]) < 0.97
        or any(home.glob("**/errors.log"))
    ):
        raise SystemExit("FAILED: the live run did not regulate")


def main(bundle: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        home = Path(name)
        environment = {key: os.environ[key] for key in ("DISPLAY", "XAUTHORITY") if key in os.environ}
        environment |= {"HOME": name, "PATH": name, "LANG": "C.UTF-8"}

        def kmpc(*arguments: str) -> bytes:
            return subprocess.check_output([bundle / "kmpc", *arguments], env=environment, cwd=home)

        print("Demo:", json.loads(kmpc("demo", "--json", "--out", "demo.mat"))["metrics"])
        for path in write_native_files(home):
            if json.loads(kmpc("inspect", path.name, "--json"))["channels"][0]["max"] != 3:
                raise SystemExit(f"FAILED: {path.name} was misread")
        print("Qualified:", json.loads(kmpc("qualify", "--controller", "kmpc-fast", "--json"))["passed"])
        run_live([str(bundle / "kmpc-studio")], home, environment)
        check_exports(kmpc, home)
    print("The bundle works.")


if __name__ == "__main__":
    main(
        Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parent.parent / "dist" / "kmpc-studio").resolve()
    )
