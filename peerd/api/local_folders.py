"""The folders on the daemon's machine, among which the page lets the user pick a share or a destination."""

import asyncio
import os
from pathlib import Path

from pydantic import Field

from peerd.api.paths import resolved_path, unusable_folder
from peerd.apikit.routes import Model, Page, Paging, Routes
from peerd.base import limits
from peerd.base.text import path_text
from peerd.base.words import natural_order
from peerd.node.node import Node

routes = Routes()


class Inside(Paging):
    path: str = Field("~", max_length=limits.PATH_CHARS, description="Absolute, or starting with `~`.")


class LocalFolder(Model):
    path: str


class LocalFolders(Page[LocalFolder]):
    folder: str


@routes.add("GET", "/v1/local-folders")
async def local_folders(node: Node, params: Inside) -> LocalFolders:
    """The folders in a folder of the daemon's machine, except hidden ones."""
    folder = await asyncio.to_thread(resolved_path, params.path)
    names, cursor = params.cut(await asyncio.to_thread(_folders_in, folder))
    items = [LocalFolder(path=os.path.join(path_text(folder), name)) for name in names]
    return LocalFolders(items=items, next=cursor, folder=path_text(folder))


def _folders_in(folder: Path) -> list[str]:
    try:
        names = [name for name in os.listdir(folder) if name[0] != "." and os.path.isdir(folder / name)]
    except OSError as error:
        raise unusable_folder("look into", folder, error) from None
    return sorted(map(path_text, names), key=natural_order)
