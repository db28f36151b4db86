"""Many windows in one call, under a controller that is linear for now. It is given the firmware's samples only."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmpc_core.arrays import Array
from kmpc_core.inner_loop.firmware import loaded_library
from kmpc_core.inner_loop.interface import I, V
from kmpc_core.jit import external, inner, kernel
from kmpc_core.simulation.wiring import run_closed

_enqueue = external(loaded_library(), "kmpc_host_enqueue", int, int, int, float, float, float)


@inner
def _add_product(total: Array, values: Array, matrix: Array) -> None:
    for row in range(len(values)):
        for column in range(len(total)):
            total[column] += values[row] * matrix[row, column]


@inner
def _slide(signals: Array, samples: Array, slid: Array) -> None:
    kept = len(signals) - 3 * len(samples)
    for k in range(kept):
        slid[k] = signals[k + 3 * len(samples)]
    for k in range(len(samples)):
        at = kept + 3 * k
        slid[at], slid[at + 1], slid[at + 2] = samples[k, I], samples[k, V], 1 / samples[k, V]


@kernel
def run_linear(
    plants: NDArray[Any],
    contexts: NDArray[Any],
    wirings: NDArray[Any],
    events: Array,
    noise: Array,
    edges: Array,
    rows: Array,
    filled: int,
    answers: Array,
    first_window: int,
    law: tuple[Array, Array, Array, Array, int],
    command: tuple[int, int, float],
) -> tuple[int, int]:
    """Go on from `filled` rows. Returns the rows filled and the windows answered, each with z1 to z3, u1 and u2.

    It stops early, with a window unanswered, where a limit would be active or `run_closed` stops.
    `command` is when an answer acts, in samples from its window's start; its mode; and its set-point.
    """
    signals, weights, memory, maps, input_at = law
    firmware, hop, measured = contexts[0], len(rows) // len(answers), weights.shape[2]
    slid, z, result = np.empty(len(signals)), np.empty(measured), np.empty(maps.shape[2])
    for done in range(filled // hop, len(answers)):
        window, end = first_window + done, (done + 1) * hop
        filled += run_closed(plants, contexts, wirings, events, noise, rows[filled:end], edges, 2**60)
        if filled < end or firmware.fault:
            return filled, done
        _slide(signals, rows[end - hop : end], slid)
        z[:], result[:] = 0.0, 0.0
        _add_product(z, slid, weights[window % len(weights)])
        _add_product(result, z, maps[window % len(maps), :measured])
        _add_product(result, memory, maps[window % len(maps), measured:])
        for k in range(len(result)):
            if not math.isfinite(result[k]) or (k >= len(memory) and result[k] < 0):
                return filled, done
        for k in range(len(signals)):
            signals[k] = slid[k]
        for k in range(len(memory)):
            memory[k] = result[k]
        u1, u2 = memory[input_at], memory[input_at + 1]
        _enqueue(np.int64(contexts.ctypes.data), window * hop + command[0], command[1], u1, u2, command[2])
        for k in range(5):
            answers[done, k] = z[k] if k < 3 else memory[input_at + k - 3]
    return filled, len(answers)
