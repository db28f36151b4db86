"""Least-squares identification of a Koopman model from recordings."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import scipy

from kmpc_core.arrays import Array
from kmpc_core.errors import InputError, expect
from kmpc_core.modelling.compatibility import data_mismatches, operating_levels, settings_of_data
from kmpc_core.modelling.lifting import Lifting, controlled_outputs, lifting_for
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.modelling.own_observables import Observable, checked
from kmpc_core.modelling.plausibility import with_plausibility_warnings
from kmpc_core.settings.config import Config, expect_config
from kmpc_core.settings.tuning import Observables
from kmpc_core.signals.health.check import findings_of, health_warnings, is_faulty
from kmpc_core.signals.recording import Recording

_TOO_LITTLE = "The data excite too little"
_ILL_CONDITIONED = 1e7
_MOST_LIMITED = 0.1  # of the samples
_LEAST_SIGNIFICANCE = 8.0  # an input's clearest effect, in standard errors
_COMFORTABLE_ROWS = 8  # for each coefficient of a row


def identify(
    recordings: Sequence[Recording] | Recording,
    config: Config | None = None,
    *,
    observables: Observables | None = None,
    own_observables: Mapping[str, Observable] | None = None,
    name: str = "Model",
) -> KoopmanModel:
    """Fit z[k+1] = A z[k] + B u[k] to the recordings. No pair spans two recordings or a gap.

    The observables default to those of `config`, which defaults to the settings of the first recording.
    """
    recordings = list(recordings) if isinstance(recordings, Iterable) else [recordings]
    _check_alike(recordings)
    first = recordings[0]
    expect_config(config := config or first.config)
    observables = observables or config.observables_for(first.inputs)
    own, count = checked(own_observables), first.samples_per_period
    lifting = Lifting(observables, count, own) if own else lifting_for(observables, count)
    regressors, targets, outputs = _pairs(recordings, lifting)
    size, measured, (rows, columns) = len(lifting.state_names), lifting.measured, regressors.shape
    if rows <= columns:
        raise InputError(
            f"too short: the data give {rows} usable steps, "
            f"and {size} observables with {columns - size} inputs need at least {columns + 1}"
            + "".join(f"; {f.fault}" for r in recordings for f in findings_of(r) if f.mended and len(f.spans))
        )

    # One QR of all the data leaves a small triangle that every later step works on, with no loss of accuracy.
    triangle = _triangle(np.concatenate([regressors, np.ones((rows, 1)), targets], axis=1)) / math.sqrt(rows)
    factor, ones, reduced_targets = triangle[:, :columns], triangle[:, columns], triangle[:, columns + 1 :]
    coefficients, condition = _least_squares(factor, reduced_targets, observables.ridge, ones)
    a, b = lifting.shift_matrices()
    a[:measured], b[:measured] = coefficients[:size].T, coefficients[size:].T
    residuals = reduced_targets - factor @ coefficients
    covariance = residuals.T @ residuals * (rows / (rows - columns))
    readout = np.eye(3, size)
    if observables.dictionary == "static":
        readout = _least_squares(regressors[:, :size], outputs, 0.0, ones)[0].T
    period = (
        sum(r.t[-1] - r.t[0] for r in recordings)
        / sum(len(r.t) - 1 for r in recordings)
        * first.samples_per_period
    )
    supply_rms, bus_voltage = operating_levels(recordings)
    fit_warnings = _warnings(triangle[:, : columns + 1], rows, b[:3], covariance, condition)
    if any(map(is_faulty, recordings)):
        fit_warnings = [text for text in fit_warnings if not text.startswith(_TOO_LITTLE)]
    model = KoopmanModel(
        name=name,
        config=settings_of_data(first, config),
        source=", ".join(recording.name for recording in recordings),
        A=a,
        B=b,
        Ts=float(f"{period / observables.updates_per_period:.9g}"),
        dictionary=observables,
        inputs=first.inputs,
        samples_per_period=first.samples_per_period,
        readout=readout,
        residual_covariance=covariance,
        regressor_factor=factor[:columns],
        condition=condition,
        fitted_to=tuple(recording.checksum for recording in recordings),
        warnings=(
            *health_warnings(recordings),
            *fit_warnings,
            *_limiter_warning(recordings),
            *data_mismatches(recordings, config),
        ),
        own_observables=own,
        supply_rms=supply_rms,
        bus_voltage=bus_voltage,
    )
    return with_plausibility_warnings(model)


def _limiter_warning(recordings: Sequence[Recording]) -> tuple[str, ...]:
    if not any(r.limited_share > _MOST_LIMITED for r in recordings):
        return ()
    return (
        "The current limiter overrode much of the excitation, so the model describes the limiter too. "
        "Use safe collection.",
    )


def _check_alike(recordings: Sequence[Recording]) -> None:
    if not recordings:
        raise InputError("choose at least one recording to identify from")
    for recording in recordings:
        expect(
            recording,
            Recording,
            "identify takes recordings, from read_recording, recording_from_arrays or collect",
        )
        recording.check_in_step()
    first = recordings[0]
    for other in recordings[1:]:
        if other.inputs != first.inputs:
            raise InputError(
                f"{first.name!r} and {other.name!r} cannot be fitted together: "
                "the input of one is the duty and of the other the current reference"
            )
        if other.samples_per_period != first.samples_per_period:
            raise InputError(f"{first.name!r} and {other.name!r} differ in samples a period")


def _pairs(recordings: Sequence[Recording], lifting: Lifting) -> tuple[Array, Array, Array]:
    """Rows of [z[k], u[k]], of the measured part of z[k+1], and of the controlled outputs at k."""
    parts = []
    for recording in recordings:
        lifted = lifting.lift(recording)
        regressors, targets = (
            np.concatenate([lifted.x[:-1], lifted.u[1:]], axis=1),
            lifted.x[1:, : lifting.measured],
        )
        is_static = lifting.observables.dictionary == "static"
        outputs = (controlled_outputs(lifting.observables, recording) if is_static else lifted.x[:, :3])[:-1]
        if not math.isfinite(np.vdot(lifted.x, lifted.x) + lifted.u.sum()):
            whole = np.isfinite(regressors).all(axis=1) & np.isfinite(targets).all(axis=1)
            regressors, targets, outputs = regressors[whole], targets[whole], outputs[whole]
        parts.append((regressors, targets, outputs))
    if len(parts) == 1:
        return parts[0]
    regressors, targets, outputs = (np.vstack(rows) for rows in zip(*parts, strict=True))
    return regressors, targets, outputs


def _triangle(matrix: Array) -> Array:
    """R of the matrix's QR. LAPACK is called directly here, since NumPy's wrappers take as long as the work."""
    return np.asarray(np.triu(scipy.linalg.lapack.dgeqrf(matrix)[0][: matrix.shape[1]]))


def _column_scales(matrix: Array) -> Array:
    return np.asarray(np.sqrt(matrix.T.dot(matrix).diagonal()) + 1e-150)  # a column of zeros stays one


def _least_squares(regressors: Array, targets: Array, ridge: float, ones: Array) -> tuple[Array, float]:
    """The coefficients and the condition, by SVD on scaled columns: 1/v beside v is too badly scaled otherwise."""
    scales = _column_scales(regressors)
    if ridge:
        # Weighing by each column's spread leaves the constant free and suits any units.
        spreads = np.linalg.norm(regressors - np.outer(ones, ones @ regressors), axis=0)
        regressors = np.vstack([regressors, np.diag(spreads * math.sqrt(ridge))])
        targets = np.vstack([targets, np.zeros((len(spreads), targets.shape[1]))])
    left, singular, right, _ = scipy.linalg.lapack.dgesvd(regressors / scales, full_matrices=False)
    kept = np.count_nonzero(singular > 1e-12 * singular[0])
    solution = (right[:kept].T / singular[:kept]).dot(left[:, :kept].T.dot(targets))
    return solution / scales[:, None], float(singular[0] / max(singular[-1], singular[0] * 1e-16))


def _warnings(with_ones: Array, rows: int, gains: Array, covariance: Array, condition: float) -> list[str]:
    columns, warnings = with_ones.shape[1] - 1, []
    scales = _column_scales(with_ones)
    # Each input's rms variation that no other column shares, from the diagonal of a slightly damped inverse.
    scaled = with_ones / scales
    inverse = scipy.linalg.lapack.dgesv(
        scaled.T.dot(scaled) + 1e-14 * (identity := np.eye(columns + 1)), identity
    )[2]
    inputs = slice(columns - gains.shape[1], columns - gains.shape[1] + 2)
    variations = scales[inputs] / np.sqrt(np.abs(inverse.diagonal()[inputs]))
    noise = np.sqrt(covariance.diagonal()[:3, None]) + 1e-300
    significance = (np.abs(gains[:, :2]) / noise).max(axis=0) * variations * math.sqrt(rows)
    for which in range(2):
        if variations[which] < 1e-6 or significance[which] < _LEAST_SIGNIFICANCE:
            warnings.append(
                f"{_TOO_LITTLE}: the effect of u{which + 1} cannot be told from noise. "
                "Collect with a larger amplitude, or for longer."
            )
    if condition > _ILL_CONDITIONED:
        warnings.append(
            f"{_TOO_LITTLE} for these observables: some move together (condition {condition:.1e}). "
            "Drop some, add ridge, or collect with a larger amplitude."
        )
    if rows < _COMFORTABLE_ROWS * columns:
        warnings.append(f"Only {rows} steps for {columns} coefficients a row: the fit may follow noise.")
    return warnings
