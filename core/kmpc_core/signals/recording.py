"""Sampled waveforms, in step with the supply."""

import zlib
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kmpc_core.arrays import Array, frozen
from kmpc_core.errors import InputError
from kmpc_core.inner_loop.interface import Flag
from kmpc_core.settings.config import InputKind
from kmpc_core.signals.entries import MAX_NAME_LENGTH, Entry, Origin
from kmpc_core.signals.finding import Finding

SIGNAL_UNITS = {
    "t": "s",
    "i": "A",
    "v": "V",
    "vac": "V",
    "mu": "",
    "u1": "",
    "u2": "",
    "flags": "",
    "i_peak": "A",
}
_MOST_PHASE_ERROR = 5.0  # degrees
_LEAST_PART = 6  # periods

_OLD_FIRMWARE = (
    "The board has the firmware of release 1.0, which lets the switching ripple pass the current limit. "
    "Flash the sources that `kmpc firmware` writes."
)


class Delivery(NamedTuple):
    """What a driver reports of a job: how the controller's inputs fared on the link, and what the board measured."""

    late: int = 0  # they acted, but after the window that they were for
    missed: int = 0  # they never acted
    worst_delay: float = 0.0  # s, where it is known
    ripple_unguarded: bool = False  # the board's firmware is too old to keep the ripple within the limit
    pulse_inductance: float = 0.0  # H, where a probe's start-up pulses measured it
    pulses_refused: bool = False  # the board stopped, since they did not show the inductance that it was told
    program_room: int = 0  # words that the board has for a controller; 0 if its firmware holds none
    on_board: bool = False  # the controller ran there
    why_on_pc: str = ""  # for one that is made for the board
    supply_warning: str = ""  # if the supply read off its nameplate before the bridge was armed

    @property
    def warning(self) -> str:
        on_pc = self.why_on_pc and (
            f"The controller runs on the PC, where the link's delay slows its recovery, since {self.why_on_pc}."
        )
        notes = [self.supply_warning, self._lateness, on_pc, _OLD_FIRMWARE * self.ripple_unguarded]
        return " ".join(filter(None, notes))

    @property
    def _lateness(self) -> str:
        if not (self.late or self.missed):
            return ""
        delay = f", by up to {self.worst_delay * 1e3:.3g} ms," if self.worst_delay else ""
        return (
            f"{self.late} input{'s' * (self.late != 1)} reached the board late{delay} and {self.missed} never acted. "
            "The link is slower than link.latency allows for, or loses frames."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Waveforms(Entry):
    """`samples_per_period` samples in each supply period, the first at a rising zero crossing.

    A sample lost on a link is NaN and has `Flag.GAP` set.
    """

    t: Array
    i: Array
    v: Array
    vac: Array
    mu: Array
    u1: Array  # the input in force at each sample
    u2: Array
    flags: Array
    samples_per_period: int
    i_peak: Array | None = None  # of |i| with its ripple, since the previous sample; on a board, an estimate
    fault: str = ""  # why it ended early, if it did
    inputs: InputKind = "duty"
    origin: Origin = Origin.FILE
    delivery: Delivery = Delivery()  # noqa: RUF009 - it is immutable

    def __post_init__(self) -> None:
        for name, values in self.signals.items():
            if np.shape(values) != np.shape(self.t) or np.ndim(values) != 1:
                raise InputError(
                    f"{self.name!r}: {name} has {np.size(values)} samples, but t has {np.size(self.t)}"
                )
            object.__setattr__(self, name, frozen(values))
        if self.samples_per_period < 20 or self.samples_per_period % 20:
            raise InputError(f"{self.name!r}: samples_per_period must be a multiple of 20")

    @property
    def signals(self) -> dict[str, Array]:
        """Every sampled signal by name, time first."""
        always = {f.name: getattr(self, f.name) for f in fields(self) if f.type is Array}
        return always if self.i_peak is None else always | {"i_peak": self.i_peak}

    @property
    def periods(self) -> int:
        """Whole supply periods held."""
        return len(self.t) // self.samples_per_period

    @property
    def peaks(self) -> Array:
        """What the current limit applies to (A), at each sample."""
        counts_ripple = self.config.device.limit_includes_ripple
        return self.i_peak if counts_ripple and self.i_peak is not None else np.abs(self.i)

    @property
    def peak_current(self) -> float:
        """Largest magnitude of the current (A), with its ripple where that is known."""
        return float(np.nanmax(self.peaks, initial=0.0))

    @cached_property
    def checksum(self) -> str:
        return f"{zlib.crc32(np.ascontiguousarray(self.i, '<f8').data):08x}"

    @cached_property
    def limited_share(self) -> float:
        """Of the samples."""
        return float(np.mean(self.flagged(Flag.LIMITING))) if len(self.t) else 0.0

    @property
    def frequency(self) -> float:
        """Of the supply (Hz), as sampled."""
        span = self.t[-1] - self.t[0] if len(self.t) else 0.0
        return (
            float((len(self.t) - 1) / (self.samples_per_period * span))
            if span
            else self.config.converter.frequency
        )

    @property
    def warnings(self) -> list[str]:
        """What a reader of the waveforms should also know."""
        notes = [self.delivery.warning] if self.delivery.warning else []
        if lost := int(np.sum(self.flagged(Flag.GAP))):
            how = "left out" if self.origin is Origin.FILE else "lost on the link"
            notes.append(f"{lost} samples were {how}; they are marked as gaps.")
        return notes

    def flagged(self, flag: Flag) -> np.ndarray[tuple[int, ...], np.dtype[np.bool]]:
        return np.asarray(self.flags.astype(np.int64) & int(flag) != 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Recording(Waveforms):
    """Measured data, for training or for testing."""

    held_out: bool = False  # collected for validation, not for fitting
    is_measurement: bool = (
        False  # commissioning made it to measure the converter; it excites too little for a model
    )
    part_of: str = ""  # the checksum of the recording that it was split from
    findings: tuple[Finding, ...] | None = None  # of its import; `findings_of` has those of any recording

    def split(self, test_share: float = 0.3) -> tuple["Recording", "Recording"]:
        """Its first periods for training, and the rest, held out, for testing."""
        if not 0 < test_share < 1:
            raise InputError(f"the share for testing must lie between 0 and 1 (got {test_share})")
        tested = round(self.periods * test_share)
        if min(tested, self.periods - tested) < _LEAST_PART:
            raise InputError(
                f"{self.name!r} is too short to split: each part needs {_LEAST_PART} periods, "
                f"and they would have {self.periods - tested} and {tested}"
            )
        cut = (self.periods - tested) * self.samples_per_period
        return self._part(slice(cut), "training", False), self._part(slice(cut, None), "test", True)

    def _part(self, samples: slice, purpose: str, held_out: bool) -> "Recording":
        signals: dict[str, Any] = {role: values[samples] for role, values in self.signals.items()}
        start, end = signals["t"][[0, -1]]
        findings = self.findings and tuple(
            f
            for f in self.findings
            if not len(f.spans) or np.any((f.spans[:, 1] > start) & (f.spans[:, 0] < end))
        )
        name = f"{self.name[: MAX_NAME_LENGTH - 12]}, {purpose}"
        return replace(
            self, name=name, held_out=held_out, findings=findings, part_of=self.checksum, **signals
        )

    def check_in_step(self) -> None:
        """Refuse samples that were put together by hand, and do not start at a rising zero crossing."""
        count = self.samples_per_period
        wave = np.exp(-2j * np.pi * np.arange(count) / count)
        periods = self.vac[: self.periods * count].reshape(-1, count)[:: max(self.periods // 8, 1)]
        phasors = 1j * (periods @ wave)
        degrees = np.degrees(np.angle(phasors[np.isfinite(phasors)]))
        if np.count_nonzero(np.abs(degrees) > _MOST_PHASE_ERROR) > len(degrees) / 2:
            raise InputError(
                f"recording {self.name!r} is {np.median(np.abs(degrees)):.0f}° out of step with its supply: "
                "make it with recording_from_arrays, which aligns it"
            )
