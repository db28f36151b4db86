"""Keeps a copy of unsaved work on disk, and offers back what a crash left."""

import contextlib
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QObject, QTimer

from kmpc_app.gui.state.studio import Studio
from kmpc_core.errors import InputError
from kmpc_core.session.session import Session
from kmpc_drivers.running.recovery import Workspace

_QUIET_MS = 800


class Keeper(QObject):
    def __init__(self, studio: Studio) -> None:
        super().__init__(studio)
        self._studio, self._workspace = studio, Workspace()
        self._worker = studio.quiet_worker()
        self._kept: tuple[Session | None, Path | None] = (None, None)
        self._absorbed: list[Path] = []
        self._recovered: list[Workspace] = []
        self._spared = False
        self._timer = QTimer(self, singleShot=True, interval=_QUIET_MS)
        self._timer.timeout.connect(self._keep)
        studio.changed.connect(self._timer.start)

    def new_journal(self) -> Path:
        return self._workspace.new_journal()

    def absorb(self, *journals: Path) -> None:
        """The session now holds what the journals do, so they can go once the session is on disk."""
        self._absorbed += journals
        self._keep()

    def spare_journals(self) -> None:
        """One could not be read, so it must outlive this window."""
        self._spared = True

    def _keep(self) -> None:
        session, absorbed = self._studio.session if self._studio.unsaved else None, list(self._absorbed)
        origin = self._studio.path
        if session is self._kept[0] and origin == self._kept[1] and not absorbed:
            return

        def done(_: None) -> None:
            self._kept = (session, origin)
            self._absorbed = [path for path in self._absorbed if path not in absorbed]
            while self._recovered:
                self._recovered.pop().discard()

        def failed(message: str) -> None:
            self._studio.complain(f"unsaved work is not safe from a crash: {message}")

        self._worker.start(lambda _: self._workspace.keep(session, absorbed, origin), done, failed)

    def keep_now(self) -> None:
        self._worker.close()
        with contextlib.suppress(InputError):
            self._workspace.keep(
                self._studio.session if self._studio.unsaved else None, [], self._studio.path
            )

    def offer_recovery(self, ask: Callable[[str, str, list[str]], str]) -> bool:
        """Returns whether a session was recovered. What the user puts off is offered again at the next start."""
        workspaces = Workspace.abandoned()
        for workspace in workspaces:
            answer = "Later"
            if not self._recovered:
                day, time, _ = [*workspace.folder.name.split("-", 2), "", ""][:3]
                text = (
                    f"K-MPC Studio, started {day[:4]}-{day[4:6]}-{day[6:]} at "
                    f"{time[:2]}:{time[2:4]}, ended with unsaved work."
                )
                answer = ask("Recover unsaved work", text, ["Recover", "Discard", "Later"])
            if answer == "Recover":
                self._recovered.append(workspace)
                self._studio.in_background("Recovering", self._recover, self._take)
            elif answer == "Discard":
                workspace.discard()
            else:
                workspace.release()
        return bool(self._recovered)

    def _recover(self, _: object) -> tuple[Session, list[str], Path | None]:
        return *self._recovered[0].recover(), self._recovered[0].origin

    def _take(self, recovered: tuple[Session, list[str], Path | None]) -> None:
        session, problems, origin = recovered
        session = session.absorbing(self._studio.session)  # what the user made while it was read
        # A part of the session must not be saved over the whole of it.
        if not self._studio.attempt(
            lambda: self._studio.replace(session, None if problems else origin, saved=False)
        ):
            self._recovered.pop().release()
            return
        if problems:
            self._recovered.pop().release()
            self._studio.complain("part of it could not be recovered: " + "; ".join(problems))
        else:
            self._studio.told.emit("Your unsaved work is back. Save it to keep it.", "good")

    def close(self) -> None:
        self._timer.stop()
        self._worker.close()
        (self._workspace.release if self._spared else self._workspace.discard)()
        for workspace in self._recovered:
            workspace.release()
