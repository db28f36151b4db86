"""Compare this checkout's speed with a git revision's, and print the table of speed.md.

    python docs/scripts/speed.py REVISION [--demos N]

Both use this Python's packages, and take turns. Times are the processor's, so other work matters less.
"""

import argparse
import contextlib
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FOLDERS = ("app", "core", "drivers", "resources")
CLOSED_LOOP = """
import sys, time
from kmpc_core import Config, Session
from kmpc_drivers import compare, run_scenario

run = compare(Session(Config()), ["kmpc-fast"]).runs[-1]
for _ in sys.stdin:
    started = time.process_time()
    run_scenario(run.config, "kmpc-fast", run.model)
    print((run.t[-1] - run.t[0]) / (time.process_time() - started), flush=True)
"""
RUNS = 100  # of the closed loop


def environment(tree: Path) -> dict[str, str]:
    return os.environ | {
        "PYTHONPATH": os.pathsep.join(str(tree / folder) for folder in FOLDERS),
        "NUMBA_CACHE_DIR": str(tree / "compiled"),
        "OPENBLAS_NUM_THREADS": "1",
    }


def python(tree: Path, *arguments: str) -> None:
    subprocess.check_output([sys.executable, *arguments], cwd=tree, env=environment(tree))


def install(tree: Path, revision: str | None) -> None:
    """As pip leaves it: with its bytecode and the firmware's library, but no compiled kernels."""
    tree.mkdir()
    if revision:
        archive = subprocess.check_output(["git", "archive", revision, *FOLDERS], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=tree, check=True)
    else:
        for folder in FOLDERS:
            shutil.copytree(ROOT / folder, tree / folder, ignore=shutil.ignore_patterns("__pycache__"))
    python(tree, "-m", "compileall", "-q", *FOLDERS)
    python(tree, "-m", "kmpc_app", "--version")


def first_demo(tree: Path) -> float:
    """The processor's time (s)."""
    shutil.rmtree(tree / "compiled", ignore_errors=True)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    python(tree, "-m", "kmpc_app", "demo")
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def closed_loops(environments: list[dict[str, str]]) -> list[list[float]]:
    """Simulated time over the processor's. One process for each environment, and they take turns run by run."""

    def run(process: subprocess.Popen[bytes]) -> float:
        process.stdin.write(b"\n")
        return float(process.stdout.readline())

    with contextlib.ExitStack() as stack:
        options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        processes = [
            stack.enter_context(subprocess.Popen([sys.executable, "-c", CLOSED_LOOP], env=each, **options))
            for each in environments
        ]
        return [[run(process) for process in processes] for _ in range(RUNS)]


def print_row(work: str, pairs: list[list[float]]) -> None:
    old, new = map(statistics.median, zip(*pairs, strict=True))
    ratio = statistics.median(ours / theirs for theirs, ours in pairs)
    print(f"| {work} | {old:.3g} | {new:.3g} | {ratio:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("revision")
    parser.add_argument("--demos", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        trees = Path(name, "revision"), Path(name, "checkout")
        for tree, revision in zip(trees, (options.revision, None), strict=True):
            install(tree, revision)
        print(f"| Work | {options.revision} | This checkout | Ratio |\n|---|---|---|---|")
        demos = [[first_demo(tree) for tree in trees] for _ in range(options.demos)]
        print_row("First `kmpc demo`, s", demos)
        print_row("Closed loop of `kmpc-fast` over real time", closed_loops(list(map(environment, trees))))


if __name__ == "__main__":
    main()
