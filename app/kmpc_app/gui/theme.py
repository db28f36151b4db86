"""Light and dark, and the one colour that each signal and controller has throughout."""

from typing import Literal

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QGuiApplication, QPalette
from PySide6.QtWidgets import QApplication

Scheme = Literal["system", "light", "dark"]

# Okabe and Ito's colour-blind-safe hues, as (on light, on dark).
_BLUE, _ORANGE, _GREEN = ("#0072B2", "#56B4E9"), ("#C98500", "#E69F00"), ("#008A63", "#2BC49A")
_RED, _PURPLE, _GREY = ("#D55E00", "#FF7F45"), ("#B5558D", "#E39BC5"), ("#7d838a", "#8f969e")
_INK = ("#1b1f23", "#eceff2")
_COLOURS = {
    **{"v": _BLUE, "i": _GREEN, "vac": _GREY, "mu": _GREY, "u1": _BLUE, "u2": _ORANGE},
    **{"z1": _PURPLE, "z2": _ORANGE, "z3": _PURPLE, "predicted": _INK, "limit": _RED, "limiter": _RED},
    **{"reference": _GREY, "ink": _INK, "paper": ("#ffffff", "#16191c")},
    **{"kmpc-fast": _BLUE, "kmpc-paper": _GREEN, "pi-tuned": _ORANGE, "pi": _PURPLE, "ida-pbc": _RED},
    "open-loop": _GREY,
    "energy": _INK,
    "own": ("#56B4E9", "#F0E442"),
}
SERIES = ("kmpc-fast", "pi-tuned", "kmpc-paper", "pi", "ida-pbc", "open-loop", "energy")
"""Colours for overlaid entries that have none of their own."""

_Role = QPalette.ColorRole
_PALETTE = {
    _Role.Window: ("#f2f3f5", "#23272b"),
    _Role.Base: _COLOURS["paper"],
    _Role.AlternateBase: ("#f5f7f9", "#1e2226"),
    _Role.Button: ("#f7f8f9", "#33383e"),
    _Role.ToolTipBase: ("#ffffff", "#33383e"),
    _Role.Highlight: ("#0072B2", "#2a7fb8"),
    _Role.HighlightedText: ("#ffffff", "#ffffff"),
    _Role.PlaceholderText: ("#70777f", "#959ca4"),
    _Role.Link: _BLUE,
    **dict.fromkeys((_Role.WindowText, _Role.Text, _Role.ButtonText, _Role.ToolTipText), _INK),
}
_TINTS = {"good": ("#dff3ea", "#173a2e"), "warning": ("#fdf0cf", "#463a14"), "bad": ("#fbe0d6", "#4d2418")}
_TINTS |= {"info": ("#e1eef8", "#1b3446")}


def is_dark() -> bool:
    return QGuiApplication.palette().color(_Role.Window).lightness() < 128


def colour(name: str, dark: bool | None = None) -> str:
    return _COLOURS[name][is_dark() if dark is None else dark]


def tint(tone: str, dark: bool | None = None) -> str:
    return _TINTS[tone][is_dark() if dark is None else dark]


def faded(name: str, dark: bool | None = None) -> str:
    """Half way to the paper. It is opaque, because a translucent pen is slow."""
    ink, paper = (QColor(colour(each, dark)) for each in (name, "paper"))
    pairs = ((ink.red(), paper.red()), (ink.green(), paper.green()), (ink.blue(), paper.blue()))
    return QColor(*((a + b) // 2 for a, b in pairs)).name()


def apply_scheme(application: QApplication, scheme: Scheme) -> None:
    dark = (
        application.styleHints().colorScheme() == Qt.ColorScheme.Dark
        if scheme == "system"
        else scheme == "dark"
    )
    palette = QPalette(QColor(_PALETTE[_Role.Button][dark]), QColor(_PALETTE[_Role.Window][dark]))
    for role, pair in _PALETTE.items():
        palette.setColor(role, QColor(pair[dark]))
    for role in (_Role.WindowText, _Role.Text, _Role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, role, QColor("#8a9097"))
    application.setStyle("Fusion")
    application.setPalette(palette)
    tints = "".join(
        f'QFrame[tone="{tone}"] {{ background: {pair[dark]}; border-radius: 4px; }}'
        for tone, pair in _TINTS.items()
    )
    # Fusion's empty check box vanishes on a dark ground.
    boxes = "QCheckBox::indicator:unchecked, QListView::indicator:unchecked { border: 1px solid #70777f; }"
    application.setStyleSheet(
        tints
        + boxes * dark
        + f"""
        QLineEdit[invalid="true"] {{ border: 2px solid {_RED[dark]}; }}
        QLabel#problem {{ color: {("#b3400a", "#ff9a6b")[dark]}; }}
        QLabel#quiet {{ color: {("#5c636b", "#a9b0b8")[dark]}; }}
        QPushButton#main, QPushButton#emergency {{
            color: white; font-weight: bold; padding: 7px 14px; border: 2px solid transparent; border-radius: 4px;
            background: #0072B2;
        }}
        QPushButton#main:hover {{ background: #005f96; }}
        QPushButton#emergency {{ background: #c62817; padding: 5px 14px; }}
        QPushButton#main:focus, QPushButton#emergency:focus {{ border-color: {_INK[dark]}; }}
        QPushButton#main:disabled {{ background: {("#b4bac0", "#454b52")[dark]}; }}
        QToolButton#heading {{ border: none; font-weight: bold; padding: 1px 0; }}
        QToolButton#heading:focus {{ color: {_BLUE[dark]}; }}
        QTabWidget::pane {{ border: 1px solid {("#c4c9ce", "#3d434a")[dark]}; top: -1px; }}
        QTabWidget#steps > QTabBar::tab {{ min-width: 92px; min-height: 24px; }}
        """
    )
