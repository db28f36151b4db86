"""Where running programs keep unsaved work, and how what a crashed one left is found."""

import os
import shutil
import time
import uuid
from pathlib import Path

from filelock import FileLock, Timeout
from platformdirs import user_state_path

from kmpc_core.disk import atomic_write
from kmpc_core.errors import InputError
from kmpc_core.files.session_file import read_session, write_session
from kmpc_core.session.session import Session
from kmpc_drivers.running.journal import read_journal

_SESSION, _ORIGIN, _LOCK, _JOURNALS = "unsaved.mat", "origin.txt", "in-use.lock", "journal-*"


def state_folder() -> Path:
    """For unsaved work, the log and the window's preferences. KMPC_STATE_DIR moves it."""
    return Path(os.environ.get("KMPC_STATE_DIR") or user_state_path("kmpc-studio", appauthor=False))


class Workspace:
    """A folder that its program holds locked. One that can be locked again was left by a crash."""

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = (
            folder or state_folder() / "unsaved" / f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:8]}"
        )
        self._lock = FileLock(self.folder / _LOCK, thread_local=False)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0)
        except Timeout:
            raise
        except OSError as error:
            raise InputError(
                f"cannot keep unsaved work in {self.folder}: {error.strerror}; set KMPC_STATE_DIR"
            ) from None

    @classmethod
    def abandoned(cls) -> list["Workspace"]:
        """Those that hold something, newest first, each now held by the caller."""
        found = []
        for folder in sorted((state_folder() / "unsaved").glob("*/"), reverse=True):
            try:
                workspace = cls(folder)
            except (Timeout, InputError):
                continue
            if workspace.holds_data:
                found.append(workspace)
            else:
                workspace.discard()
        return found

    @property
    def holds_data(self) -> bool:
        samples = self.folder.glob(f"{_JOURNALS}/samples.*")
        return (self.folder / _SESSION).exists() or any(path.stat().st_size for path in samples)

    @property
    def journals(self) -> list[Path]:
        return sorted(self.folder.glob(_JOURNALS))

    def new_journal(self) -> Path:
        return self.folder / f"journal-{time.time_ns()}"

    @property
    def origin(self) -> Path | None:
        """The file that the session came from, if that is still there."""
        try:
            path = Path(os.fsdecode((self.folder / _ORIGIN).read_bytes()))
            return path if path.is_file() else None
        except (OSError, ValueError):
            return None

    def keep(self, session: Session | None, absorbed: list[Path], origin: Path | None = None) -> None:
        """Store the unsaved session (None if it is saved), and then drop the journals that it holds."""
        # In this order, no crash can pair a session with another session's file.
        (self.folder / _ORIGIN).unlink(missing_ok=True)
        if session is None:
            (self.folder / _SESSION).unlink(missing_ok=True)
        else:
            write_session(session, self.folder / _SESSION)
        if origin is not None:
            with atomic_write(self.folder / _ORIGIN) as draft:
                draft.write_bytes(os.fsencode(origin.resolve()))
        for journal in absorbed:
            shutil.rmtree(journal, ignore_errors=True)

    def recover(self) -> tuple[Session, list[str]]:
        """The session with what the journals add, and a line for each part that could not be read."""
        session, problems = None, []
        stored = [*self.folder.glob(_SESSION)] or filter(None, [self.origin])
        for path in [*stored, *self.journals]:
            try:
                if path.is_file():
                    session = read_session(path)[0]
                else:
                    outcome = read_journal(path)
                    session = (session or Session(outcome.job.config)).added(*outcome.entries())
            except InputError as error:
                problems.append(str(error))
        return session or Session(), problems

    def release(self) -> None:
        """Leave the contents for a later start."""
        self._lock.release()

    def discard(self) -> None:
        self.release()
        shutil.rmtree(self.folder, ignore_errors=True)
