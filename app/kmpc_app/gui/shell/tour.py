"""Leads from a nameplate to a running controller, on the stand-in board, with a word on each tab."""

from kmpc_app.gui.state.bridge import Bridge
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.widgets.parts import Notice, button

_WELCOME = (
    "New here? The tour goes from a nameplate to a running controller in two minutes, with no hardware."
)
_STOPS = (
    ("Collect", "Press New converter… and type the five values of a nameplate, or keep the paper's rig."),
    (
        "Collect",
        "The stand-in board is software that answers like a real one. "
        "Press Arm in the bar above, then Commission. Esc stops it at any time.",
    ),
    (
        "Identify",
        "Commissioning fitted this model. The Converter page shows what it measured, and how surely.",
    ),
    ("Validate", "Here the model predicts data that it has not seen. Move the start and the horizon."),
    (
        "Tune",
        "The controller meets a load pulse on the digital twin. Drag a weight, and the preview follows.",
    ),
    ("Run", "Each start needs its own arming. Press Arm, then Start, and then Pulse to disturb it."),
)
_COMMISSION = 1


class Tour(Notice):
    """It only points the way: the user arms and starts."""

    def __init__(self, studio: Studio, bridge: Bridge) -> None:
        self.next, self.leave = button("Take the tour", self.advance), button("Not now", self._end)
        super().__init__(self.next, self.leave)
        self._studio, self._bridge, self._stop = studio, bridge, -1
        studio.changed.connect(self._offer_next)
        bridge.state_changed.connect(self._offer_next)

    def offer(self) -> None:
        self._stop = -1
        self.next.setText("Take the tour")
        self.next.show()
        self.leave.setText("Not now")
        self._offer_next()
        self.say(_WELCOME, "info")

    def begin(self) -> None:
        self.offer()
        self.advance()

    def advance(self) -> None:
        if self._stop + 1 == _COMMISSION:
            self._bridge.choose_target("stand-in")
        self._show(self._stop + 1)

    def follow(self, tab: str) -> None:
        """Keep up with a user who changes tabs by hand."""
        if self._stop >= 0 and _STOPS[self._stop][0] != tab:
            self._show(next(stop for stop, (title, _) in enumerate(_STOPS) if title == tab))

    def _show(self, stop: int) -> None:
        self._stop, (tab, text) = stop, _STOPS[stop]
        self._studio.preferences.setValue("welcomed", True)
        self._studio.tab_wanted.emit(tab)
        self.say(f"{stop + 1} of {len(_STOPS)}, {tab}. {text}", "info")
        self.next.setText("Next")
        self.next.setVisible(stop + 1 < len(_STOPS))
        self.leave.setText("End the tour")
        self._offer_next()

    def _offer_next(self) -> None:
        if self._stop >= _COMMISSION and self._bridge.target == "device":
            self._end()  # its words must not lead to arming a real board
        commissioned = self._studio.model_for("kmpc-fast") is not None
        self.next.setEnabled(
            self._stop > _COMMISSION
            or (self._studio.live is None and (self._stop < _COMMISSION or commissioned))
        )

    def _end(self) -> None:
        self._studio.preferences.setValue("welcomed", True)
        self._stop = -1
        self.say("")
