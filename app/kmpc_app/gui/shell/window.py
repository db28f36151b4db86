"""The main window: the bridge's bar, five tabs, the session panel and the status bar."""

import importlib
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QByteArray, QSize, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QApplication, QDialog, QMainWindow, QProgressBar, QSplitter, QWidget

from kmpc_app.gui.shell.bridge_bar import BridgeBar
from kmpc_app.gui.shell.file_actions import FileActions
from kmpc_app.gui.shell.menus import Commands, build_menus
from kmpc_app.gui.shell.side_panel import SidePanel
from kmpc_app.gui.shell.tour import Tour
from kmpc_app.gui.state.bridge import Bridge
from kmpc_app.gui.state.studio import Studio
from kmpc_app.gui.state.unsaved_work import Keeper
from kmpc_app.gui.tabs.shared.base import LazyTabs
from kmpc_app.gui.theme import Scheme, apply_scheme
from kmpc_app.gui.widgets.dialogs import ask
from kmpc_app.gui.widgets.parts import Notice, button, column, label, row

_TABS = ("Collect", "Identify", "Validate", "Tune", "Run")
_USUAL_SIZE, _FRAME = QSize(1500, 900), QSize(8, 40)


class MainWindow(QMainWindow):
    def __init__(self) -> None:
        super().__init__()
        self.studio = studio = Studio(self)
        stored = studio.preferences.value("scheme", "system")
        self.scheme: Scheme = "light" if stored == "light" else "dark" if stored == "dark" else "system"
        self._apply_scheme()
        self.keeper = Keeper(studio)
        self.bridge = Bridge(studio, self.keeper)
        self.files = FileActions(self, studio)
        self.bar, self.tour = BridgeBar(studio, self.bridge, self.open_connection), Tour(studio, self.bridge)
        self.notice: Notice = Notice(button("Dismiss", lambda: self.notice.say("")))
        self.tabs = LazyTabs({title: partial(self._build_tab, title) for title in _TABS})
        self.tabs.setObjectName("steps")
        self.side_panel, self._splitter = SidePanel(studio), QSplitter()
        for part in (self.tabs, self.side_panel):
            self._splitter.addWidget(part)
        self._splitter.setStretchFactor(0, 1)
        self._splitter.setCollapsible(0, False)
        self._splitter.setSizes([1150, 170])
        centre = column(self.bar, self.tour, self.notice, self._splitter, stretch=self._splitter)
        centre.setContentsMargins(5, 3, 5, 0)
        self.setCentralWidget(centre)
        self._build_status_bar()
        self._build_menus()
        self.dialogs: dict[str, QDialog] = {}
        self._may_close = self._restyle_is_due = False
        self.setAcceptDrops(True)
        self.resize(_USUAL_SIZE.boundedTo(self.screen().availableSize() - _FRAME))
        if isinstance(geometry := studio.preferences.value("geometry"), QByteArray):
            self.restoreGeometry(geometry)
        studio.told.connect(self.notice.say)
        self.tabs.currentChanged.connect(lambda index: self.tour.follow(_TABS[index]))
        studio.tab_wanted.connect(self.tabs.open)
        studio.run_wanted.connect(lambda: self.tab("Run").start())
        studio.import_wanted.connect(self.files.import_recordings)
        studio.changed.connect(self._show_title)
        self.bridge.live_changed.connect(self._follow_bridge)
        QApplication.styleHints().colorSchemeChanged.connect(self._follow_system)
        self._show_title()
        self.tabs.setFocus()

    def _build_tab(self, title: str) -> QWidget:
        kind = getattr(importlib.import_module(f"kmpc_app.gui.tabs.{title.lower()}.tab"), f"{title}Tab")
        tab: QWidget = (
            kind(self.studio) if title in ("Identify", "Validate") else kind(self.studio, self.bridge)
        )
        return tab

    def tab(self, title: str) -> Any:
        return self.tabs.page(title)

    def _build_menus(self) -> None:
        commands = Commands(
            tabs={title: partial(self.tabs.open, title) for title in _TABS},
            new_converter=self.new_converter,
            focus_side_panel=self.focus_side_panel,
            choose_scheme=self.choose_scheme,
            press_main=self.press_main,
            emergency_stop=self.bridge.emergency_stop,
            open_connection=self.open_connection,
            open_manual=self.open_manual,
            take_tour=self.tour.begin,
            quit=self.close,
        )
        build_menus(self.menuBar(), self.studio, self.files, self.side_panel, commands, self.scheme)

    def _build_status_bar(self) -> None:
        worker, title, self.progress = self.studio.worker, label(), QProgressBar()
        self.progress.setFixedWidth(220)
        self.cancel = button("Cancel", worker.cancel)
        busy = row(title, self.progress, self.cancel)
        self.statusBar().addPermanentWidget(busy)
        self.statusBar().setFixedHeight(busy.sizeHint().height() + 4)
        busy.hide()

        def show_work() -> None:
            title.setText(f"{worker.title}…")
            self.progress.setRange(0, 0)  # until it reports how far it is
            busy.setVisible(worker.busy)

        def show_progress(fraction: float) -> None:
            self.progress.setRange(0, 100)
            self.progress.setValue(round(100 * fraction))

        worker.busy_changed.connect(show_work)
        worker.progressed.connect(show_progress, Qt.ConnectionType.QueuedConnection)

    def _show_title(self) -> None:
        path = self.studio.path
        self.setWindowTitle(
            f"{path.name.replace('[*]', '[*][*]') if path else 'New session'}[*] – K-MPC Studio"
        )
        self.setWindowModified(self.studio.unsaved)

    def _apply_scheme(self) -> None:
        application = QApplication.instance()
        assert isinstance(application, QApplication)
        apply_scheme(application, self.scheme)

    def _follow_system(self) -> None:
        """Restyling every widget holds up the stop button for seconds, so it waits while the bridge is live."""
        self._restyle_is_due = self.bridge.live
        if not self._restyle_is_due:
            self._apply_scheme()
            self.studio.changed.emit()

    def _follow_bridge(self) -> None:
        self.setProperty("live", self.bridge.live)
        if self._restyle_is_due and not self._may_close:
            QTimer.singleShot(0, self, self._follow_system)

    def choose_scheme(self, scheme: Scheme) -> None:
        self.scheme = scheme
        self.studio.preferences.setValue("scheme", scheme)
        self._follow_system()
        if self._restyle_is_due:
            self.studio.told.emit("The colours will change when the bridge is off.", "info")

    def greet(self, path: Path | None) -> None:
        """What follows the window's first appearance."""
        self.bridge.warm_up()
        if self.keeper.offer_recovery(partial(ask, self)):
            return
        if path is not None:
            self.files.take([path])
        elif not self.studio.preferences.contains("welcomed"):
            self.tour.offer()

    def press_main(self) -> None:
        main = self.tab(_TABS[self.tabs.currentIndex()]).main
        main.setFocus()  # which also commits a field that is being typed in
        main.click()

    def focus_side_panel(self) -> None:
        if not self._splitter.sizes()[1]:
            self._splitter.setSizes([1150, 170])
        self.side_panel.setFocus()

    def new_converter(self) -> None:
        self.tabs.open("Collect")
        self.tab("Collect").ask_for_nameplate()

    def open_connection(self) -> None:
        from kmpc_app.gui.shell.connection_panel import ConnectionPanel

        if "connection" not in self.dialogs:
            self.dialogs["connection"] = ConnectionPanel(self, self.studio, self.bridge)
        self.dialogs["connection"].show()
        self.dialogs["connection"].raise_()

    def open_manual(self) -> None:
        from kmpc_app.gui.shell.manual import Manual

        if "manual" not in self.dialogs:
            self.dialogs["manual"] = Manual(self)
        self.dialogs["manual"].show()
        self.dialogs["manual"].raise_()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        event.setAccepted(any(url.isLocalFile() for url in event.mimeData().urls()))

    def dropEvent(self, event: QDropEvent) -> None:
        if paths := [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]:
            self.files.take(paths)

    def closeEvent(self, event: QCloseEvent) -> None:
        if self._may_close:
            return
        event.ignore()
        if self.bridge.job is None:
            self.files.after_saving(self.shut_down)
        elif (
            ask(self, "The converter is running", "Stop it, and quit?", ["Stop and quit", "Keep running"])
            != "Keep running"
        ):
            if self.bridge.job is None:
                self.files.after_saving(self.shut_down)
            else:
                self.bridge.finished.connect(self.close, Qt.ConnectionType.SingleShotConnection)
                self.bridge.stop()
        event.setAccepted(self._may_close)

    def shut_down(self) -> None:
        """Leave nothing running, and close without a question."""
        if self._may_close:
            return
        self._may_close = True
        self.studio.preferences.setValue("geometry", self.saveGeometry())
        self.studio.preferences.sync()
        self.bridge.close()
        for worker in self.studio.workers:
            worker.close()
        self.keeper.close()
        for dialog in self.findChildren(QDialog):
            dialog.close()
        self.close()
