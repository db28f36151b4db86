"""The firmware's C, run in this process. Each object has a context of its own, so many can run side by side."""

import ctypes
import functools
import math
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmpc_core.errors import InputError, RunFault
from kmpc_core.inner_loop.interface import SAMPLE_COLUMNS, Command, InnerLoopSetup
from kmpc_resources.native_library import BuildError, library

FRAME_BYTES = 1024
UNRATED = (1e9, 1e9)
"""Ratings (A, V) that no reading passes."""

SIGNALS = np.dtype(
    [
        ("readings", np.float64, 4),  # for the next step: i, v, vac and the load current
        ("duty", np.float64),  # for the control period after it
        ("upper", np.float64),  # with `single_legs`: the shares of a carrier period in which the fast leg's
        ("lower", np.float64),  # two switches are on
        ("load_power", np.float64),  # W, if `load_is_due`; negative is the load's own setting
        ("source_power", np.float64),  # W, to be taken off that
        ("samples", np.float64, (2, SAMPLE_COLUMNS)),  # the time column has their age, in control periods
        ("gates_on", np.int64),
        ("single_legs", np.int64),
        ("slow", np.int64),  # with those: 1 for the positive half period, -1 for the negative, 0 for off
        ("load_is_due", np.int64),
        ("taken", np.int64),  # how many samples fell due
        ("fault", np.int64),
        ("stage", np.int64),
        ("locked", np.int64),
        ("in_run", np.int64),
        ("sample_count", np.int64),  # the index of the next sample; 0 is the first of a run
        ("frames_waiting", np.int64),
        ("busy", np.int64),
    ]
)
"""The start of a context: `kmpc_signals` of kmpc_host.c."""


class Stage(IntEnum):
    """Of the start and stop sequence."""

    OFF = 0
    AWAIT_RUN = 1
    TEST_PULSES = 2
    AWAIT_BOOST = 3
    BOOST = 4
    RAMP = 5
    RUN = 6


_POINTER, _INTEGER, _FLOAT = ctypes.c_void_p, ctypes.c_int64, ctypes.c_double
_SIGNATURES: dict[str, tuple[Any, ...]] = {  # the result, and then the arguments
    "size": (_INTEGER,),
    "init": (None, _POINTER, _FLOAT, _FLOAT, _FLOAT, _INTEGER, _INTEGER, _INTEGER),
    "receive": (None, _POINTER, ctypes.c_char_p, _INTEGER),
    "take_frame": (_POINTER, _POINTER),
    "configure": (_INTEGER, _POINTER, _POINTER, _INTEGER, _INTEGER),
    "arm": (None, _POINTER, _FLOAT),
    "disarm": (None, _POINTER),
    "enqueue": (_INTEGER, _POINTER, _INTEGER, _INTEGER, _FLOAT, _FLOAT, _FLOAT),
    "measured_inductance": (_FLOAT, _POINTER),
}


@functools.cache
def loaded_library() -> ctypes.CDLL:
    try:
        loaded = ctypes.CDLL(str(library()))
    except (BuildError, OSError) as error:
        raise RunFault(str(error)) from None
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(loaded, f"kmpc_host_{name}")
        function.restype, function.argtypes = result, arguments
    return loaded


class Firmware:
    """A context. The simulated converter steps it, through `signals`."""

    def __init__(
        self,
        frequency: float,
        ratings: tuple[float, float],
        *,
        linked: bool,
        big_endian: bool,
        single_legs: bool,
    ) -> None:
        self._library = loaded_library()
        memory = np.zeros(math.ceil(self._library.kmpc_host_size() / 8), np.int64)
        self.signals: NDArray[Any] = memory[: SIGNALS.itemsize // 8].view(SIGNALS)
        self._context = memory.ctypes.data
        self._library.kmpc_host_init(self._context, frequency, *ratings, linked, big_endian, single_legs)

    def __getitem__(self, name: str) -> int:
        """One of the whole numbers of `SIGNALS`."""
        return int(self.signals[name][0])


class InnerLoop(Firmware):
    """Protection, current loop and sequence, with the caller in place of the link.

    Unless `supervised`, it has no start-up and no trips but for a lost lock, NaN and a collapsed bus.
    """

    def __init__(
        self, frequency: float, setup: InnerLoopSetup, *, supervised: bool, single_legs: bool = False
    ) -> None:
        super().__init__(frequency, UNRATED, linked=False, big_endian=False, single_legs=single_legs)
        self._supervised = supervised
        self.configure(setup)

    def configure(self, setup: InnerLoopSetup) -> None:
        words = setup.words()
        if not self._library.kmpc_host_configure(
            self._context, words.ctypes.data, setup.guard, self._supervised
        ):
            raise InputError(
                "the converter's values are beyond what the firmware's single precision can hold"
            )
        self.setup = setup

    def arm(self, set_point: float = 0.0) -> None:
        """Start up to `set_point` (V). Unsupervised, the run starts at the next rising zero crossing instead."""
        self._library.kmpc_host_arm(self._context, set_point)

    def disarm(self) -> None:
        self._library.kmpc_host_disarm(self._context)

    def enqueue(self, command: Command, start: int) -> None:
        """Have `command` take effect at that sample of the run."""
        if not self._library.kmpc_host_enqueue(self._context, start, *command[1:]):
            raise RunFault("too many inputs are waiting for their turn: lower the latency")

    @property
    def measured_inductance(self) -> float:
        """By the start-up's test pulses (H); 0 if they moved no current."""
        return float(self._library.kmpc_host_measured_inductance(self._context))


class BoardFirmware(Firmware):
    """All of the firmware, which hears and answers frames."""

    def __init__(
        self,
        frequency: float,
        byte_order: str,
        ratings: tuple[float, float] = UNRATED,
        *,
        single_legs: bool = False,
    ) -> None:
        super().__init__(
            frequency, ratings, linked=True, big_endian=byte_order == "big", single_legs=single_legs
        )

    def receive(self, data: bytes) -> None:
        self._library.kmpc_host_receive(self._context, data, len(data))

    def take_frame(self) -> bytes:
        """The oldest that is waiting."""
        return ctypes.string_at(self._library.kmpc_host_take_frame(self._context), FRAME_BYTES)
