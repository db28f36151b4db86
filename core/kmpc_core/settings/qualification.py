"""What a qualification holds a design to."""

from typing import Literal

from kmpc_core.settings.declaration import Settings, setting


class QualifyLimits(Settings):
    """The limits of `kmpc qualify` and the Qualify page."""

    gain_margin: float = setting(
        6.0, "Gain margin", "", "dB", "Minimum gain margin of the voltage loop.", ge=0, le=60
    )
    phase_margin: float = setting(
        40.0, "Phase margin", "", "°", "Minimum phase margin of the voltage loop.", ge=0, le=180
    )
    peak: float | None = setting(
        None,
        "Peak current",
        "",
        "A",
        "Maximum peak current in a load step. Empty: the current limit.",
        gt=0,
        le=1e6,
    )
    peak_in_dips: float | None = setting(
        None,
        "Peak in dips",
        "",
        "A",
        "Maximum peak current in a supply dip or dropout, which no duty can answer at once. Empty: the current trip.",
        gt=0,
        le=1e6,
    )
    dip: float | None = setting(
        None, "Dip", "", "V", "Maximum dip of the bus voltage. Empty: 15% of the set-point.", gt=0, le=1e6
    )
    overshoot: float | None = setting(
        None,
        "Overshoot",
        "",
        "V",
        "Maximum overshoot of the bus voltage. Empty: 7.5% of the set-point.",
        gt=0,
        le=1e6,
    )
    recovery: float | None = setting(
        None, "Recovery", "", "s", "Maximum recovery time. Empty: five supply periods.", gt=0, le=1e4
    )
    thd: float = setting(0.05, "THD", "", "", "Maximum THD of the current at full load.", gt=0, le=10)
    harmonic_class: Literal["A", "D"] = setting(
        "A",
        "Harmonic class",
        "",
        "",
        "Equipment class of IEC 61000-3-2. It is checked only where it applies.",
    )
    full_load: float | None = setting(
        None,
        "Full load",
        "",
        "W",
        "Empty: the design's load, or half of what the current limit can supply if that is more.",
        gt=0,
        le=1e9,
    )
