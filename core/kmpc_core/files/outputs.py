"""What may be written over, and the backup that is kept of it."""

import contextlib
import filecmp
import itertools
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from os import PathLike
from pathlib import Path

from kmpc_core.disk import atomic_write, check_writable, decode_text, draft_beside, writing_errors
from kmpc_core.errors import InputError
from kmpc_core.files.mat_file import mat_contents

_SNIFFED_BYTES = 4096
_LONGEST_NAME = 255  # bytes


class FileKind(StrEnum):
    SESSION = "a session"
    MAT = "a MAT-file that is no session"
    PDF = "a PDF"
    CSV = "a CSV file"
    TEXT = "a text file"
    BINARY = "a binary file"


def file_kind(path: Path) -> FileKind | None:
    """By its content. None if there is nothing to lose."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        head = file.read(_SNIFFED_BYTES)
    if not head:
        return None
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return FileKind.SESSION if mat_contents(path) == "session" else FileKind.MAT
    if head.startswith(b"%PDF"):
        return FileKind.PDF
    text = decode_text(head)
    if "\0" in text:
        return FileKind.BINARY
    return FileKind.CSV if path.suffix.lower() == ".csv" or text.startswith("t,i,v,") else FileKind.TEXT


def check_not_read(path: str | PathLike[str], inputs: Iterable[str | PathLike[str] | None]) -> None:
    """Refuse to write over one of the work's own `inputs`."""
    for source in filter(None, inputs):
        with contextlib.suppress(OSError):  # one of the two does not exist
            if Path(path).samefile(source):
                raise InputError(
                    f"{path} is being read, and the result would overwrite it: choose another name"
                )


def check_output(path: str | PathLike[str], kind: FileKind) -> None:
    """Refuse to write a file of `kind` over another kind, or over a read-only file."""
    check_writable(path)
    with writing_errors(path):
        found = file_kind(Path(path))
    if found not in (None, kind):
        raise InputError(f"{path} is {found}, and {kind} would replace it: choose another name, or delete it")


def backup_path(path: str | PathLike[str]) -> Path:
    """NAME.bak, or NAME.2.bak and so on: a backup replaces only that of a file of its own kind."""
    target = Path(os.path.realpath(path))

    def kind(file: Path) -> FileKind | None:
        found = file_kind(file)
        return FileKind.TEXT if found is FileKind.CSV else found  # a backup has lost its suffix

    endings = (f".{number}.bak" if number > 1 else ".bak" for number in itertools.count(1))
    names = (os.fsencode(target.name)[: _LONGEST_NAME - len(e)].decode(errors="ignore") + e for e in endings)
    return next(p for p in map(target.with_name, names) if not p.is_dir() and kind(p) in (None, kind(target)))


@contextmanager
def backed_up(path: str | PathLike[str], notes: list[str]) -> Iterator[None]:
    """If `path` is replaced with other content in here, the old file stays as NAME.bak, and `notes` say so."""
    target = Path(os.path.realpath(path))
    with writing_errors(path):
        if not (target.is_file() and target.stat().st_size):
            yield
            return
        old, backup = draft_beside(target), backup_path(target)
        try:
            try:
                os.link(target, old)
            except OSError:  # not every file system has links
                shutil.copy2(target, old)
            yield
            if not filecmp.cmp(old, target, shallow=False):
                old.replace(backup)
                notes.append(f"{path} was replaced; the earlier file is kept as {backup.name}")
        finally:
            old.unlink(missing_ok=True)


@contextmanager
def filling(path: str | PathLike[str], notes: list[str]) -> Iterator[Path]:
    """A scratch folder whose files then go into the folder `path`: all of them, with backups, or none."""
    folder = Path(path)
    with writing_errors(path), tempfile.TemporaryDirectory() as scratch:
        if folder.is_file():
            raise InputError(f"cannot write {path}: it is a file, and this export is a folder")
        yield Path(scratch)
        moves = {new: folder / new.relative_to(scratch) for new in sorted(Path(scratch).rglob("*.*"))}
        for new, target in moves.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            check_output(target, file_kind(new) or FileKind.TEXT)
        for new, target in moves.items():
            with backed_up(target, notes), atomic_write(target) as draft:
                shutil.copyfile(new, draft)
