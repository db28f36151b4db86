"""The mathematics and the files of K-MPC Studio.

The names here are its public API. The modules behind them may change between releases.
"""

from kmpc_core.control.controllers.own import Measurement
from kmpc_core.errors import InputError, RunFault
from kmpc_core.estimation.estimator import Estimate, estimate
from kmpc_core.files.exporters.by_form import export
from kmpc_core.files.exporters.firmware import export_firmware
from kmpc_core.files.importers.recordings import (
    analyze,
    read_recording,
    read_recordings,
    recording_from_arrays,
)
from kmpc_core.files.session_file import load_session, save_session
from kmpc_core.modelling.given_models import model_from_matrices, model_from_state_space
from kmpc_core.modelling.identification import identify
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.modelling.own_observables import Window
from kmpc_core.modelling.validation import Validation
from kmpc_core.session.run import Run
from kmpc_core.session.session import Session
from kmpc_core.settings.config import Config, load_config
from kmpc_core.settings.nameplate import Nameplate, config_from_nameplate
from kmpc_core.settings.presets import rig_preset, scenario_preset
from kmpc_core.signals.metrics import Metrics
from kmpc_core.signals.recording import Recording
from kmpc_core.version import __version__

__all__ = [
    "Config",
    "Estimate",
    "InputError",
    "KoopmanModel",
    "Measurement",
    "Metrics",
    "Nameplate",
    "Recording",
    "Run",
    "RunFault",
    "Session",
    "Validation",
    "Window",
    "__version__",
    "analyze",
    "config_from_nameplate",
    "estimate",
    "export",
    "export_firmware",
    "identify",
    "load_config",
    "load_session",
    "model_from_matrices",
    "model_from_state_space",
    "read_recording",
    "read_recordings",
    "recording_from_arrays",
    "rig_preset",
    "save_session",
    "scenario_preset",
]
