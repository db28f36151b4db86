# PyInstaller's recipe. build.py runs it.
import os
from pathlib import Path

from PyInstaller.utils.hooks import collect_submodules, copy_metadata

from kmpc_core import __version__
from kmpc_resources.native_library import library

root = Path(SPECPATH).parent
library()  # of the present sources, so that it is among the resources
analysis = Analysis(
    [root / "app" / "kmpc_app" / "__main__.py"],
    pathex=[str(root / folder) for folder in ("app", "core", "drivers", "resources")],
    datas=[
        (root / "resources" / "kmpc_resources", "kmpc_resources"),
        (root / "docs", "kmpc_resources/manual"),
        *copy_metadata("mat-io"),
    ],
    # Commands and tabs are imported by name, and qpsolvers finds its solvers by trying to import them.
    hiddenimports=[*collect_submodules("kmpc_app"), "quadprog", "daqp", "scipy.linalg"],
    excludes=["do_mpc", "casadi", "pykoop", "sklearn", "tkinter", "pytest", "hypothesis", "mypy", "cvxopt", "asammdf", "ziglang", "uv"],
    hooksconfig={"matplotlib": {"backends": "Agg"}},  # RigolWFM imports it, but nothing is drawn with it
    # numba caches compiled code only for functions whose source is a real file.
    module_collection_mode={"kmpc_core": "py"},
)
archive = PYZ(analysis.pure)

version = None
if os.name == "nt":
    from PyInstaller.utils.win32 import versioninfo

    numbers = (*map(int, __version__.split(".")), 0)
    strings = {"ProductName": "K-MPC Studio", "FileDescription": "K-MPC Studio", "ProductVersion": __version__}
    table = versioninfo.StringTable("040904B0", [versioninfo.StringStruct(*pair) for pair in strings.items()])
    version = versioninfo.VSVersionInfo(versioninfo.FixedFileInfo(numbers, numbers), [versioninfo.StringFileInfo([table])])

programs = [
    EXE(
        archive,
        analysis.scripts,
        exclude_binaries=True,
        name=name,
        console=console,
        icon=str(root / "build" / "kmpc-studio.ico") if os.name == "nt" else None,
        version=version,
    )
    for name, console in (("kmpc", True), ("kmpc-studio", False))
]
COLLECT(*programs, analysis.binaries, analysis.datas, name="kmpc-studio")
