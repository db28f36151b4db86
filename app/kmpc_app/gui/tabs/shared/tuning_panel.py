"""The choice of controller and its tuning, as Tune and Run both show them."""

from PySide6.QtWidgets import QVBoxLayout, QWidget

from kmpc_app.gui.state.bridge import Bridge
from kmpc_app.gui.state.recordings import for_models
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.tabs.shared.base import Page, Results
from kmpc_app.gui.widgets.forms import Form
from kmpc_app.gui.widgets.parts import Choice, Section, button, column, entry_options, label
from kmpc_core.control.controllers.catalogue import ALWAYS_LIMITED, CONTROLLERS, MODEL_INPUTS, TUNING_SECTIONS
from kmpc_core.settings.config import Config

_LIMITS = [f"{name}_{side}" for name in ("u1", "u2", "z1", "z2") for side in ("min", "max")]


def lacks_model(studio: Studio, results: Results) -> bool:
    """If the chosen controller has no model, `results` says so."""
    if studio.controller not in MODEL_INPUTS or studio.model_for(studio.controller):
        return False
    has_data = any(
        recording.inputs == MODEL_INPUTS[studio.controller]
        for recording in for_models(studio.session.recordings)
    )
    tab = "Identify" if has_data else "Collect"
    text = (
        f"{studio.controller} needs a model{'' if has_data else ', from data collected for it'}. "
        "The energy law, the PIs and IDA-PBC need none."
    )
    results.need(text, f"Go to {tab}", lambda: studio.tab_wanted.emit(tab))
    return True


class TuningPanel(Page):
    def __init__(self, studio: Studio, bridge: Bridge) -> None:
        super().__init__(studio)
        self._bridge, self._limiter = bridge, Form(studio, "device", ["guard"])
        self.on_device = label(
            "On a board the current limiter is always on. A controller on the PC allows for the link's delay.",
            "quiet",
            wrap=True,
        )
        options = {name: f"{name}: {title}" for name, title in CONTROLLERS.items()}
        self.controller = Choice(studio.choose_controller, options, "The controller")
        self.model = Choice(studio.select, meaning="The model that it predicts with")
        self.model.setPlaceholderText("No model yet")
        self.model_source = label(name="quiet", wrap=True)
        self._forms: dict[str, QWidget] = {}
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        objective = Form(studio, "objective", ["voltage", "reactive_power", "current_limit"])
        for widget in (
            self.controller,
            self.model,
            self.model_source,
            objective,
            self._limiter,
            self.on_device,
        ):
            self._layout.addWidget(widget)
        bridge.state_changed.connect(self._changed)

    def _build(self, name: str) -> QWidget:
        studio = self.studio
        if name not in TUNING_SECTIONS:
            return label("The nominal input is applied, with no feedback.", "quiet", wrap=True)
        section = TUNING_SECTIONS[name]
        reset = button(
            "Reset to the paper's values"
            if name in ("kmpc-paper", "pi", "ida-pbc")
            else "Reset to the defaults",
            lambda: studio.attempt(lambda: self._reset(section)),
        )
        if name == "energy":
            return column(
                Section("Times", lambda: Form(studio, section, sliders=("response", "load_window"))), reset
            )
        if name not in MODEL_INPUTS:
            sliders = () if name == "ida-pbc" else ("voltage_kp", "voltage_ki")
            return column(Section("Gains", lambda: Form(studio, section, sliders=sliders)), reset)
        fast = name == "kmpc-fast"
        weights = ["q1", "q2", "q3", *["q4"] * (not fast), "r1", "r2", "horizon", *["observer_speed"] * fast]
        return column(
            Section(
                "Weights",
                lambda: Form(studio, section, weights, sliders=("q2", "r1", "r2", "observer_speed")),
            ),
            Section(
                "Limits",
                lambda: column(
                    Form(studio, "objective", ["min_power_factor"]),
                    Form(studio, section, ["input_range", *_LIMITS]),
                ),
                opened=False,
            ),
            Section(
                "Adaptation, delay and solver",
                lambda: Form(studio, section, ["adapt", "memory", "delay", "solver"]),
                opened=False,
            ),
            reset,
        )

    def _reset(self, section: str) -> None:
        self.studio.configure(
            self.studio.config.changed(**{section: getattr(Config(), section)}), "reset the tuning"
        )

    def refresh(self) -> None:
        name = self.studio.controller
        self.controller.set_value(name)
        self.model.setVisible(name in MODEL_INPUTS)
        as_board = self._bridge.on_device or self.studio.config.simulator.as_board
        self._limiter.force(("device", "guard"), True if name in ALWAYS_LIMITED or as_board else None)
        for choice in (self.controller, self.model):
            choice.setEnabled(self.studio.running is None)
        self.on_device.setVisible(self._bridge.on_device)
        usable = self.studio.session.usable_models(MODEL_INPUTS.get(name))
        model = self.studio.model_for(name)
        self.model.offer(entry_options(usable), model)
        from_elsewhere = model and not any(map(model.was_fitted_to, self.studio.session.recordings))
        self.model_source.setText(
            f"From {model.source}." if model and from_elsewhere and model.source else ""
        )
        self.model_source.setVisible(bool(self.model_source.text()))
        if name not in self._forms:
            self._forms[name] = self._build(name)
            self._layout.addWidget(self._forms[name])
        for other, form in self._forms.items():
            form.setVisible(other == name)
