"""home.json: what a home knows of its own past, so that a used home is never taken for a new one."""

from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from peerd.base.errors import PeerdError
from peerd.base.paths import is_absent
from peerd.base.program.home import Home
from peerd.base.reserve import write_with_reserve


class Manifest(BaseModel):
    model_config = ConfigDict(defer_build=True)

    id: str | None = None  # the peer id of the key that the home has used
    files: list[str] = []  # the files that the home has used; relative, if they lie in it
    # `unasked`: the home has run open without `--open`, on loopback or under an earlier release.
    open: Literal["never", "unasked", "allowed"] = "never"

    @classmethod
    def of(cls, home: Home) -> Self:
        if is_absent(home.manifest):
            return cls._inferred(home)
        try:
            return cls.model_validate_json(home.manifest.read_bytes())
        except ValidationError:
            raise PeerdError(
                f"{home.manifest} is damaged. Remove it: the next start writes it anew, "
                "and only a remembered --open is lost"
            ) from None

    @classmethod
    def _inferred(cls, home: Home) -> Self:
        """From the files of a new home, or of one that an earlier release has used."""

        def has(*paths: Path) -> bool:
            return not all(map(is_absent, paths))

        # A key alone proves no use: the user may have put it there, or `peerd init`.
        log = home.path / f"{home.database.name}-wal"
        has_run = has(home.database, log, home.downloads, home.partial, home.quarantine)
        if has(home.key) and has_run:
            was_closed = has(home.closed, home.charter)
            return cls(files=[home.key.name, home.database.name], open="never" if was_closed else "unasked")
        if has(home.key) and has(home.mediator_database):
            return cls(files=[home.key.name, home.mediator_database.name])
        has_state = any(has(each) and each.stat().st_size for each in (home.database, home.mediator_database))
        return cls(files=[home.key.name] if has_state or has(home.charter) else [])

    def paths(self, home: Home) -> set[Path]:
        return {home.path / name for name in self.files}

    def save(self, home: Home) -> None:
        """Writes only a change, so that a start on a full disk costs no room."""
        if is_absent(home.manifest) or self != self.of(home):
            write_with_reserve(home.manifest, self.model_dump_json().encode())


def note_in_use(home: Home, peer: str, *files: Path | None) -> None:
    """From now on, a start is refused if it needs one of these files and that is gone, or has another key."""
    manifest = Manifest.of(home)
    used = [each.relative_to(home.path) if each.is_relative_to(home.path) else each for each in files if each]
    manifest.files = sorted({*manifest.files, *(name for name in map(str, used) if name.isprintable())})
    if home.key in files:
        manifest.id = peer
    manifest.save(home)


def note_given_up(home: Home, *files: Path) -> None:
    manifest = Manifest.of(home)
    manifest.files = sorted(set(manifest.files) - {each.name for each in files})
    if home.key in files:
        manifest.id = None
    manifest.save(home)
