"""The firmware's QP solver against SciPy's bounded least squares."""

import ctypes
import subprocess

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from kmpc_resources import ROOT
from support import need_tool

SOURCE = """
#include "kmpc_box_qp.c"
int solve(int planned, const float *inverse, float *u, int *rotations)
{
    static kmpc_box_qp qp;
    const kmpc_table table = {.planned = planned, .lowest = {-1, -0.2f}, .highest = {2, 0.3f}};
    for (int k = 0; k < planned; k++)
        qp.u[k] = u[k];
    for (kmpc_box_qp_begin(&qp, &table, inverse); qp.state == KMPC_QP_GOES_ON; kmpc_box_qp_work(&qp))
        *rotations += qp.leaving >= 0;
    for (int k = 0; k < planned; k++)
        u[k] = qp.u[k];
    return qp.state == KMPC_QP_SOLVED;
}
"""


def test_random_problems_in_which_limits_come_and_go(tmp_path):
    need_tool("gcc")
    (tmp_path / "qp.c").write_text(SOURCE)
    folders = [f"-I{ROOT / 'firmware' / name}" for name in (".", "common", "controller")]
    build = [
        "gcc",
        "-shared",
        "-fPIC",
        "-DKMPC_MOST_QP_WORK=10000000",
        *folders,
        "qp.c",
        "-lm",
        "-o",
        "qp.so",
    ]
    subprocess.run(build, cwd=tmp_path, check=True)
    solve, rotations = ctypes.CDLL(str(tmp_path / "qp.so")).solve, ctypes.c_int()
    random = np.random.default_rng(0)
    for size in 2 * random.integers(1, 17, 150):
        root, free = random.normal(size=(size + 3, size)), random.normal(0, 2, size)
        limits = np.tile([-1, -0.2], size // 2), np.tile([2, 0.3], size // 2)
        inverse = np.linalg.inv(root.T @ root)[np.tril_indices(size)].astype(np.float32)
        u = free.astype(np.float32)
        assert solve(int(size), inverse.ctypes, u.ctypes, ctypes.byref(rotations))
        assert u == pytest.approx(lsq_linear(root, root @ free, limits, "bvls").x, abs=1e-3)
    assert rotations.value > 100
