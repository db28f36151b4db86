"""The manual, shown in a window of its own."""

from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt, QUrl
from PySide6.QtGui import QImage, QTextDocument
from PySide6.QtWidgets import QDialog, QHBoxLayout, QListWidget, QTextBrowser, QWidget

from kmpc_resources import ROOT

PAGES = (
    "walk-through",
    "commissioning",
    "estimation",
    "qualify",
    "method",
    "inner-loop",
    "paper",
    "results",
    "hardware",
    "firmware",
    "protocol",
    "matlab",
    "files",
    "data-health",
    "settings",
    "command-line",
    "python",
    "speed",
    "install",
    "architecture",
)
_PICTURE_WIDTH = 760


def manual_folder() -> Path:
    """In the package once installed; beside it in a checkout."""
    return ROOT / "manual" if (ROOT / "manual").is_dir() else ROOT.parent.parent / "docs"


class _Browser(QTextBrowser):
    def loadResource(self, kind: int, name: QUrl | str) -> Any:
        if kind != QTextDocument.ResourceType.ImageResource.value:
            return super().loadResource(kind, name)
        picture, ratio = (
            QImage(str(manual_folder() / "images" / QUrl(name).fileName())),
            self.devicePixelRatioF(),
        )
        picture = picture.scaledToWidth(
            round(min(_PICTURE_WIDTH, picture.width()) * ratio), Qt.TransformationMode.SmoothTransformation
        )
        picture.setDevicePixelRatio(ratio)
        return picture


class Manual(QDialog):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("K-MPC Studio manual")
        self.resize(1040, 660)
        paths = [manual_folder() / f"{name}.md" for name in PAGES]
        self.contents, self.browser = QListWidget(), _Browser()
        self.browser.setOpenExternalLinks(True)
        self.contents.setFixedWidth(200)
        self.contents.addItems(
            [path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for path in paths]
        )
        self.contents.currentRowChanged.connect(
            lambda index: self.browser.setSource(QUrl.fromLocalFile(paths[index]))
        )
        self.contents.setCurrentRow(0)
        layout = QHBoxLayout(self)
        layout.addWidget(self.contents)
        layout.addWidget(self.browser)
