"""Whether another program has changed the session's file since the window opened or saved it."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path

from kmpc_core.errors import InputError
from kmpc_core.files.session_file import read_session
from kmpc_core.session.session import Session
from kmpc_core.signals.entries import Entry


def digest_of(path: Path) -> str:
    """Of the content, since a file's size and date can stay the same. Empty if it cannot be read."""
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


@dataclass(frozen=True)
class FileChange:
    digest: str
    additions: Session | None  # what only the file has; None if it is no readable session

    @property
    def can_merge(self) -> bool:
        return self.additions is not None and bool(self.additions.entries or self.additions.user_variables)

    def merged_into(self, session: Session) -> Session:
        assert self.additions is not None
        variables = {**session.user_variables, **self.additions.user_variables}
        return replace(session.absorbing(self.additions), user_variables=variables)


def _identity(entry: Entry) -> tuple[type, str, str]:
    return type(entry), entry.name, entry.created


def change_in(path: Path, known_digest: str, *known: Session) -> FileChange | None:
    """`known` are the session as it was last saved and as it is, so that what the user deleted stays deleted.

    A recovered session has no `known_digest`. Its file counts as changed if it has something to add.
    """
    digest = digest_of(path)
    if digest in ("", known_digest):
        return None
    try:
        on_disk = read_session(path)[0]
    except InputError:
        return FileChange(digest, None)
    seen = {_identity(entry) for session in known for entry in session.entries}
    new = Session(user_variables=on_disk.user_variables).added(
        *(entry for entry in on_disk.entries if _identity(entry) not in seen)
    )
    return FileChange(digest, new) if known_digest or new.entries else None
