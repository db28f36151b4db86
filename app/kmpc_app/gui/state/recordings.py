"""Which recordings serve for what by default, and what they show of the converter."""

from collections.abc import Sequence

from kmpc_core.arrays import Progress
from kmpc_core.modelling.compatibility import estimate_if_any
from kmpc_core.settings.config import Config
from kmpc_core.settings.presets import rounded
from kmpc_core.signals.entries import Origin
from kmpc_core.signals.recording import Recording

_TWIN_KEYS = ("inductance", "capacitance")


def for_models(recordings: Sequence[Recording]) -> list[Recording]:
    return [recording for recording in recordings if not recording.is_measurement]


def _is_survey(recording: Recording) -> bool:
    return recording.is_measurement and recording.inputs == "current"


def for_estimating(recordings: Sequence[Recording]) -> list[Recording]:
    """The best first: the newest, but a survey before every collection that followed it."""
    usable = [r for r in recordings if _is_survey(r) or not r.is_measurement]
    first_survey = next((k for k, r in enumerate(usable) if _is_survey(r)), len(usable))
    lesser = [r for r in usable[first_survey:] if r.origin is not Origin.FILE and not _is_survey(r)]
    return sorted(usable, key=lambda r: (r.held_out, r in lesser, -usable.index(r)))


def measured_from(recordings: Sequence[Recording], config: Config, progress: Progress) -> Recording | None:
    """The recording whose L or C the settings hold, if there is one. Slow, so not for the window's thread."""
    for done, recording in enumerate(candidates := for_estimating(recordings)):
        for scales in (config, recording.config):  # the limit may have changed since
            progress(done / len(candidates))
            measured = found.converter if (found := estimate_if_any(recording, scales)) else {}
            if any(
                rounded(measured[key], 4) == getattr(config.converter, key)
                for key in measured.keys() & _TWIN_KEYS
            ):
                return recording
    return None
