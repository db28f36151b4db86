"""What every recording, model, controller and run carries: a name, and what made it."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from enum import StrEnum

from kmpc_core.settings.config import Config
from kmpc_core.version import __version__

MAX_NAME_LENGTH = 200


class Origin(StrEnum):
    """Where waveforms came from."""

    SIMULATOR = "simulator"
    DEVICE = "device"
    FILE = "file"  # or anything else that this program did not run


@dataclass(frozen=True, eq=False, kw_only=True)
class Entry:
    """One immutable item of a session."""

    name: str
    config: Config  # the settings it was made with, the seed among them
    source: str = ""  # in words: the simulator, a board, a file or the recordings
    created: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    software: str = __version__
