import os
import subprocess
import sys

PROGRAM = """
from kmpc_core.jit import kernel

@kernel
def twice(x):
    return 2 * x

print(twice(21), twice.stats.cache_path)
"""


def test_kernels_still_compile_where_no_cache_is_writable(tmp_path):
    """Files stand where numba would make its folders, which stops root too."""
    (tmp_path / "program.py").write_text(PROGRAM)
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    places = dict.fromkeys(
        ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "LOCALAPPDATA"), str(tmp_path / "home")
    )
    done = subprocess.run(
        [sys.executable, tmp_path / "program.py"], env=os.environ | places, capture_output=True, text=True
    )
    assert (done.stdout.strip(), done.stderr) == ("42 None", "")
