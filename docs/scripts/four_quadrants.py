"""Prints the tables of docs/four-quadrants.md. Name topologies as arguments to leave the others out."""

import sys

from kmpc_core import Config, Session
from kmpc_core.modelling.model import KoopmanModel
from kmpc_core.session.run import Run
from kmpc_drivers import compare, run_scenario

RATING = 3300.0  # W
CONTROLLERS = ("kmpc-fast", "energy", "pi-tuned")
REACTIVE_SHARES = {"bipolar": 0.4, "unipolar": 0.4, "totem-pole": 0.2}
CHARGER = Config().changed(
    converter={
        "supply_rms": 230.0,
        "inductance": 300e-6,
        "resistance": 0.06,
        "capacitance": 1.2e-3,
        "conductance": 0.0,
        "load_power": RATING / 2,
        "switching_frequency": 65e3,
        "dead_time": 50e-9,
        "supply_inductance": 100e-6,
        "supply_resistance": 0.1,
        "supply_damping": 20.0,
        "input_capacitance": 4.7e-6,
        "saturation": 0.75,
    },
    objective={"voltage": 400.0, "current_limit": 28.0},
    simulator={
        "current_noise": 0.07,
        "voltage_noise": 0.3,
        "current_bandwidth": 100e3,
        "voltage_bandwidth": 3e3,
        "supply_bandwidth": 10e3,
        "word_length": 12,
        "harmonic_3": 0.01,
        "harmonic_5": -0.02,
    },
    excitation={"periods": 150, "test_periods": 20},
    scenario={"settle": 0.5, "duration": 0.02, "events": []},
)


def run_at(config: Config, controller: str, model: KoopmanModel, load: float, reactive: float = 0.0) -> Run:
    """The controller is not told the `load` (W)."""
    config = config.changed(mismatch={"load_power": load}, objective={"reactive_power": reactive})
    return run_scenario(config, controller, model)


def reversal(config: Config, controller: str, model: KoopmanModel) -> str:
    events = [{"time": 0.034, "load_power": -0.8 * RATING}, {"time": 0.334, "load_power": RATING}]
    run = run_at(config.changed(scenario={"duration": 0.7, "events": events}), controller, model, RATING)
    after = run.v[run.t >= 0]
    return run.fault or f"{run.metrics.peak_current:.1f} A | {after.min():.0f} to {after.max():.0f} V"


def reactive(config: Config, controller: str, model: KoopmanModel) -> str:
    most = REACTIVE_SHARES[config.converter.topology] * RATING
    points = [(share * RATING, wanted) for share in (0.8, -0.8) for wanted in (most, -most)]
    found = [(run_at(config, controller, model, *point).metrics, point[1]) for point in points]
    error = max(abs(metrics.reactive_power - wanted) for metrics, wanted in found)
    return f"{error / RATING:.2%} | {max(metrics.current_thd for metrics, _ in found):.1%}"


def light_load(config: Config, controller: str, model: KoopmanModel) -> str:
    untold = config.changed(
        converter={"input_capacitance": 0.0},
        mismatch={"input_capacitance": config.converter.input_capacitance},
    )
    factors = [run_at(c, controller, model, 0.1 * RATING).metrics.power_factor for c in (config, untold)]
    return f"{factors[0]:.3f} ({factors[1]:.3f})"


def main() -> None:
    print("| Bridge | Controller | Reversal: peak | Bus | Reactive: error | THD | Power factor at 10% |")
    print("|---|---|---|---|---|---|---|")
    for topology in sys.argv[1:] or REACTIVE_SHARES:
        config = CHARGER.changed(converter={"topology": topology, "control_frequency": 32.5e3})
        model = compare(Session(config), "kmpc-fast").models[0]
        for controller in CONTROLLERS:
            cells = [figure(config, controller, model) for figure in (reversal, reactive, light_load)]
            print(f"| {topology} | `{controller}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
