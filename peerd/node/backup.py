"""A home's key, membership, settings and state in one file, and back. A mediator's home works alike.

The file is `BACKUP_MAGIC`, the SHA-256 of all that follows, and a ZIP archive.
The archive has a label, and the home's files under `home/`.
"""

import hashlib
import os
import shutil
import sqlite3
import tempfile
import time
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from io import BufferedRandom, BufferedReader
from pathlib import Path, PurePosixPath
from typing import IO, Literal

from pydantic import BaseModel, ValidationError

from peerd.base.atomic import replacing, sync_path, write_private
from peerd.base.errors import Conflict, InvalidInput, NotFound, PeerdError
from peerd.base.ids import short
from peerd.base.paths import is_absent
from peerd.base.program.damage import check_present, graph_files, log_of, sound_database
from peerd.base.program.home import BACKUP_MAGIC, Home
from peerd.base.program.manifest import Manifest
from peerd.base.reserve import Reserve
from peerd.network.invited.charter import Charter
from peerd.network.invited.enrolment import check_charter, own_identity
from peerd.store.faults import cause_of, may_lack_room

_LABEL, _FOLDER = "backup.json", "home/"
_HEAD_BYTES = len(BACKUP_MAGIC) + hashlib.sha256().digest_size
_SETTINGS_BYTES = 1 << 20  # a larger file in the home is no secret and no setting
_OF_ONE_RUN = {"lock", "api.json", "reserve", "restoring"}
_DATABASE_SUFFIXES = (".db", ".db-wal", ".db-shm", ".db-journal")


class Label(BaseModel):
    format: Literal[1] = 1
    id: str | None  # None for a mediator whose key lies outside its home
    home: str  # where the home was
    made_at: float
    files: list[str]


def back_up(home: Home, target: Path) -> Label:
    """A damaged home is refused, so that it never takes the place of a good backup."""
    peer = _check_home(home)
    target = target.resolve()
    # guard: a backup replaces only a backup
    _check_replaceable(target, peer)
    contents = {str(path.relative_to(home.path)): path.read_bytes() for path in _small_files(home)}
    databases = [path for path in _databases(home) if not is_absent(path)]
    where = os.fsencode(home.path).decode(errors="replace")
    names = sorted([*contents, *(path.name for path in databases)])
    label = Label(id=peer, home=where, made_at=time.time(), files=names)
    try:
        with replacing(target) as file, _archive_in(file) as archive:
            archive.writestr(_LABEL, label.model_dump_json())
            for name, data in contents.items():
                archive.writestr(_FOLDER + name, data)
            for path in databases:
                with (
                    _snapshot(home, path, target.parent) as copy,
                    archive.open(_FOLDER + path.name, "w", force_zip64=True) as packed,
                ):
                    shutil.copyfileobj(copy, packed)
    except OSError as error:
        raise PeerdError(f"cannot write {target}: {error.strerror}. Nothing was changed") from error
    return label


def _databases(home: Home) -> list[Path]:
    return [home.database, home.mediator_database, *graph_files(home).values()]


def _check_home(home: Home) -> str | None:
    """Returns the id of its key."""
    check_present(home, home.key, *_databases(home))
    if not is_absent(home.key):
        identity = own_identity(home, charter.scope if (charter := Charter.in_home(home)) else "")
        check_charter(home, charter, identity)
        return identity.id
    if is_absent(home.mediator_database):
        raise NotFound(f"{home.path} holds no key, so there is nothing to back up; pick a home with --home")
    return None


def _check_replaceable(target: Path, peer: str | None) -> None:
    if is_absent(target) or (target.is_file() and not target.stat().st_size):
        return
    if not _is_backup(target):
        raise Conflict(f"{target} exists and is no backup, so it is not replaced; name a new file")
    with suppress(InvalidInput), _opened(target) as (_, earlier):
        if earlier.id not in (None, peer):
            raise Conflict(f"{target} holds another key, {short(earlier.id or '')}; name a new file")


def _is_backup(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(BACKUP_MAGIC)) == BACKUP_MAGIC


def _small_files(home: Home) -> list[Path]:
    """The files that the home has used, and any other at its top, such as a secret that only a flag names."""
    known = {path for path in (*Manifest.of(home).paths(home), home.config) if path.is_relative_to(home.path)}
    others = {
        path
        for path in home.path.iterdir()
        if path.is_file()
        and path.name.isprintable()
        and not path.match(".*.new")
        and path.stat().st_size <= _SETTINGS_BYTES
        and os.access(path, os.R_OK)
        and not _is_backup(path)
    }
    return [
        path
        for path in sorted({*known, *others, home.key, home.charter})
        if not (is_absent(path) or path.name in _OF_ONE_RUN or path.name.endswith(_DATABASE_SUFFIXES))
    ]


def _snapshot(home: Home, path: Path, folder: Path) -> IO[bytes]:
    """One moment of a database, as a file without a name in `folder`.

    Without a log SQLite reads with no lock, so the reading is repeated if a daemon wrote meanwhile.
    """
    while True:
        has_log, written = not is_absent(log_of(path)), path.stat().st_mtime_ns
        with ExitStack() as stack:
            try:
                db = Reserve(home.path).spend_on(  # reading a log needs room for its index
                    lambda: stack.enter_context(sound_database(home, path)), may_lack_room
                )
            except sqlite3.Error as error:
                raise PeerdError(f"cannot back up {path}: {cause_of(error)}") from error
            try:
                copy = _copy_of(db, folder)
            except sqlite3.Error as error:
                raise PeerdError(f"cannot copy {path} into {folder}: {error}. Nothing was changed") from error
        if has_log or path.stat().st_mtime_ns == written:
            return copy
        copy.close()


def _copy_of(db: sqlite3.Connection, folder: Path) -> IO[bytes]:
    """SQLite opens a file only by its name. That is removed at once, so that a kill leaves no copy."""
    with tempfile.NamedTemporaryFile(dir=folder, prefix=".") as named:
        writer = sqlite3.connect(f"{Path(named.name).as_uri()}?nolock=1", uri=True)
        copy = open(os.dup(named.fileno()), "rb")  # noqa: SIM115
    with closing(writer):
        writer.execute("PRAGMA journal_mode = OFF")
        writer.execute("PRAGMA synchronous = OFF")
        db.backup(writer)
    return copy


@contextmanager
def _archive_in(file: BufferedRandom) -> Iterator[zipfile.ZipFile]:
    file.write(BACKUP_MAGIC.ljust(_HEAD_BYTES))
    file.flush()  # a draft is known for a backup from its first byte on, and so is never offered
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        yield archive
    digest = _digest_of(file)
    file.seek(len(BACKUP_MAGIC))
    file.write(digest)
    with zipfile.ZipFile(file) as written:
        if written.testzip():
            raise PeerdError("the backup reads back other than it was written; is that disk failing?")


def _digest_of(file: BufferedRandom | BufferedReader) -> bytes:
    file.seek(_HEAD_BYTES)
    return hashlib.file_digest(file, "sha256").digest()


@contextmanager
def _opened(source: Path) -> Iterator[tuple[zipfile.ZipFile, Label]]:
    if is_absent(source):
        raise NotFound(f"there is no file {source}")
    if not _is_backup(source):
        raise InvalidInput(f"{source} is not a file that `peerd backup` wrote")
    with source.open("rb") as file:
        # guard: a backup's checksum
        if file.read(_HEAD_BYTES) != BACKUP_MAGIC + _digest_of(file):
            raise InvalidInput(f"{source} is damaged or cut short; use another backup")
        try:
            with zipfile.ZipFile(file) as archive:
                label = Label.model_validate_json(archive.read(_LABEL))
                # guard: a backup stays inside the home
                if not all(map(_is_inside_a_home, label.files)):
                    raise InvalidInput(f"{source} names a file that is no part of a home")
                yield archive, label
        except (zipfile.BadZipFile, zlib.error, KeyError, ValidationError):
            raise InvalidInput(f"{source} is malformed, or from a newer peerd") from None


def _is_inside_a_home(name: str) -> bool:
    path = PurePosixPath(name)
    is_plain = str(path) == name and name.isprintable() and name not in (".", *_OF_ONE_RUN)
    return is_plain and not path.is_absolute() and ".." not in path.parts


def restore(source: Path, home: Home) -> Label:
    """Until it is whole, the home has a mark that keeps a daemon out and lets the restore be repeated."""
    with _opened(source) as (archive, label):
        _check_empty(home, source)
        with home.locked():
            _remove(home, _check_empty(home, source))
            write_private(home.restoring, "\n".join(label.files).encode())
            try:
                for name in label.files:
                    _extract(archive, name, home)
                _repoint_config(home, label)
            except BaseException:
                _remove(home, label.files)
                home.restoring.unlink()
                raise
            home.restoring.unlink()
            sync_path(home.path)
    return label


def _check_empty(home: Home, source: Path) -> list[str]:
    """Returns what an earlier restore, or a start that was refused, has left."""
    if is_absent(home.path):
        return []
    left = [] if is_absent(home.restoring) else home.restoring.read_text("utf-8").splitlines()
    left = [*filter(_is_inside_a_home, left), home.manifest.name]
    # The folders that a backup does not hold may be moved here first.
    allowed = {home.downloads, home.partial, home.quarantine, home.set_aside, source.resolve()}
    allowed |= {home.path / PurePosixPath(name).parts[0] for name in (*left, *_OF_ONE_RUN, "lost+found")}
    if found := sorted(each.name for each in set(home.path.iterdir()) - allowed if not each.match(".*.new")):
        raise Conflict(
            f"{home.path} is not empty: it holds {found[0]}. Nothing was changed; give --home a new folder"
        )
    return left


def _remove(home: Home, names: list[str]) -> None:
    for name in names:
        with suppress(FileNotFoundError, NotADirectoryError):
            (home.path / name).unlink()


def _extract(archive: zipfile.ZipFile, name: str, home: Home) -> None:
    (path := home.path / name).parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with archive.open(_FOLDER + name) as packed, replacing(path) as file:
        shutil.copyfileobj(packed, file)


def _repoint_config(home: Home, label: Label) -> None:
    """A path that led into the old home, as to its secret, leads into the new one."""
    if home.config.name in label.files:
        text = home.config.read_bytes()
        for quote in (b'"', b"'"):
            text = text.replace(quote + f"{label.home}/".encode(), quote + bytes(home.path) + b"/")
        write_private(home.config, text)
