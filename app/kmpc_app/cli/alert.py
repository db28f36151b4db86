"""Telling the user of an error, even with a broken installation or, as under kmpc-studio.exe, with no console."""

import contextlib
import ctypes
import sys

from kmpc_app.error_log import log_error

_TITLE = "K-MPC Studio cannot start"
_WINDOWS_ERROR_ICON = 0x10


def say(message: str) -> None:
    """One line on standard error. A console that has gone must not keep work from being saved."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print("kmpc:", " ".join(message.splitlines()), file=sys.stderr)


def alert(message: str, details: str = "") -> None:
    log = log_error(details or message)
    text = f"{message}\n\nThe details are in {log}" if details and log else message
    if sys.platform == "win32":  # Qt itself may be what failed
        ctypes.windll.user32.MessageBoxW(None, text, _TITLE, _WINDOWS_ERROR_ICON)
    else:
        with contextlib.suppress(Exception):  # with no way to draw, the log is all that is left
            _show_with_qt(text)


def _show_with_qt(text: str) -> None:
    from kmpc_app.gui.system_check import check_can_draw

    check_can_draw()
    from PySide6.QtCore import Qt
    from PySide6.QtWidgets import QApplication, QMessageBox

    application = QApplication.instance() or QApplication(["kmpc-studio"])
    box = QMessageBox(QMessageBox.Icon.Critical, _TITLE, text)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.exec()
    application.processEvents()
