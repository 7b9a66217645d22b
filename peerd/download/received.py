"""What becomes of downloaded files: kept, shared onward or quarantined, and the user's last word on them."""

import asyncio
import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from peerd.base.errors import InvalidInput, NotFound, OwnFault
from peerd.base.program.home import Home
from peerd.base.text import path_text
from peerd.clusters.filtering import Filtering
from peerd.download import destination
from peerd.download.names import safe_name, split_extension
from peerd.filters.lists import Entry
from peerd.filters.matching import PERSONAL
from peerd.filters.rules import Content, Rule
from peerd.reputation.reputation import Reputation
from peerd.share.disk import has_hash
from peerd.share.shares import Shares
from peerd.store import received
from peerd.store.database import Database
from peerd.store.received import Judgement, Received

Reshare = Literal["vouched", "never", "always"]
_ABANDONED_SECONDS = 14 * 86_400


class ReceivedFiles:
    def __init__(
        self,
        home: Home,
        folder: Path,
        reshare: Reshare,
        database: Database,
        shares: Shares,
        reputation: Reputation,
        filtering: Filtering,
    ) -> None:
        self.folder = folder
        self._home = home
        self._reshare = reshare
        self._database = database
        self._shares = shares
        self._reputation = reputation
        self._filtering = filtering
        self._unchecked: set[bytes] = set()
        self._rating = asyncio.Lock()

    async def load(self) -> None:
        await asyncio.to_thread(self._prepare_folders)
        for file in await self._database.run(received.everything):
            self._share(file)

    def vouches_for(self, path: bytes) -> bool:
        return path not in self._unchecked

    def partial_path(self, sha256: str, name: str) -> Path:
        """Keeps the extension, which some scanners go by."""
        extension = split_extension(safe_name(name))[1]
        return self._home.partial / (sha256 + extension * extension.isascii())

    async def discard_partial(self, sha256: str) -> None:
        for path in self._home.partial.glob(f"{sha256}*"):
            await asyncio.to_thread(path.unlink, missing_ok=True)

    async def judged(self, hashes: Iterable[str]) -> dict[str, Received]:
        """For each file that we have had, the weightiest word on it."""
        files = await self._database.run(received.with_hashes, set(hashes))
        return {file.sha256: file for file in sorted(files, key=lambda file: file.by_user)}

    async def shelve(self, source: Path, file: Received, instead_of: Iterable[Received] = ()) -> Received:
        """Move `source` into the downloads folder, or into quarantine if it is bad."""
        try:
            if file.judgement == "bad":
                path = await asyncio.to_thread(self._quarantine, source, file.sha256)
            else:
                path = await asyncio.to_thread(
                    destination.place, source, self.folder, file.name, file.sha256, self._shares.hold_back
                )
        except OSError as error:
            raise OwnFault(f"cannot move the file into place: {error.strerror}") from error
        file = file._replace(path=os.fsencode(path))
        await self._database.run(received.put, file, instead_of)
        self._share(file)
        return file

    async def resolve(self, name: str) -> str:
        """The hash of the download that a name, or a path in the downloads folder, stands for."""
        path = os.fsencode(self.folder) + b"/" + os.path.basename(name).encode()
        files = await self._database.run(received.named, name) or await self._database.run(received.at, path)
        hashes = {file.sha256 for file in files if file.judgement != "bad"} or {file.sha256 for file in files}
        if not hashes:
            raise NotFound(f"nothing named {name!r} has been downloaded here; see `peerd downloads`")
        if len(hashes) > 1:
            choices = "".join(
                f"\n  {file.sha256}  {path_text(file.path)}" for file in files if file.sha256 in hashes
            )
            raise InvalidInput(f"several downloads are named {name!r}; rate one by its hash:{choices}")
        return hashes.pop()

    async def rate(self, sha256: str, good: bool) -> tuple[Received, list[str]]:
        """The user's verdict. Returns where the file now is, and who served it."""
        async with self._rating:
            files = await self._database.run(received.with_hashes, [sha256])
            if not files:
                raise NotFound(
                    f"no file with the hash {sha256} has been downloaded here; see `peerd downloads`"
                )
            providers = await self._reputation.correct(sha256, good)
            rule = Rule(sha256)
            if not good:
                await self._filtering.add([Entry(rule)])
                self._filtering.check(
                    Content("", sha256, 0, None)
                )  # counts as a hit, which tells the clusters
            elif rule.id_in(PERSONAL) in self._filtering.entries:
                await self._filtering.remove(rule.id_in(PERSONAL))
            moved = [await self._rejudge(file, "good" if good else "bad") for file in files]
            return moved[-1], providers

    async def _rejudge(self, old: Received, judgement: Judgement) -> Received:
        new = old._replace(judgement=judgement, by_user=True)
        if judgement == "bad":
            await self._shares.withdraw(old.path)
        crosses = (old.judgement == "bad") != (judgement == "bad")
        # A file that the user has since edited or replaced is theirs, and stays where it is.
        if crosses and await asyncio.to_thread(has_hash, old.path, old.sha256):
            return await self.shelve(Path(os.fsdecode(old.path)), new, [old])
        await self._database.run(received.put, new)
        self._share(new)
        return new

    def _share(self, file: Received) -> None:
        self._shares.hold_back(file.path)
        (self._unchecked.add if file.judgement == "unchecked" else self._unchecked.discard)(file.path)
        allowed = {"never": (), "vouched": ("good",), "always": ("good", "unchecked")}[self._reshare]
        if file.judgement in allowed:
            self._shares.share_onward(file.path, file.sha256)

    def _quarantine(self, source: Path, sha256: str) -> Path:
        path = destination.place(source, self._home.quarantine, sha256, sha256, lambda _: None)
        path.chmod(0o600)
        return path

    def _prepare_folders(self) -> None:
        for folder in (self._home.partial, self._home.quarantine):
            folder.mkdir(mode=0o700, exist_ok=True)
        self.folder.mkdir(parents=True, exist_ok=True)
        for path in self._home.partial.iterdir():
            status = path.stat()
            # A second link means that it was moved into place just before a crash.
            if status.st_nlink > 1 or time.time() - status.st_mtime > _ABANDONED_SECONDS:
                path.unlink()
