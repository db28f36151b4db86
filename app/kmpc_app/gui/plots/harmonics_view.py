"""A current's harmonics as bars, with what the limits say of them."""

from PySide6.QtWidgets import QVBoxLayout, QWidget

from kmpc_app.gui.plots.figures import Figure
from kmpc_app.gui.plots.qualification_figures import harmonics_figure
from kmpc_app.gui.plots.scope import Scope
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.widgets.parts import label
from kmpc_core.signals.harmonics import Harmonics


class HarmonicsView(QWidget):
    def __init__(self, studio: Studio) -> None:
        super().__init__()
        self.notes, self.scope = label(name="quiet", wrap=True), Scope(studio)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.notes)
        layout.addWidget(self.scope, 1)

    def show_harmonics(self, found: Harmonics | None, otherwise: str) -> None:
        self.notes.setText(" ".join(found.notes) if found else otherwise)
        self.scope.draw(harmonics_figure(found) if found and not found.is_noise else Figure())
