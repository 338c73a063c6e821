"""The Zarr array that the workers fill, and the rules for what it may replace."""

from __future__ import annotations

import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.core.sync import sync

from .._arrays import Shape

# The names that an array has in its store, in Zarr 3 and in Zarr 2, and a chunk that a killed worker left half-written.
_OWN_KEY = re.compile(r"(zarr\.json|\.zarray|\.zattrs|c(/\d+){3}|\d+(\.\d+){2})(\.[0-9a-f]+\.partial)?")


@dataclass
class Filling:
    volume: Any
    """The array to write to and, once that is done, the result."""


class Destination:
    """A store that has been found to hold nothing that writing there would lose."""

    def __init__(self, store: Any, overwrite: bool) -> None:
        if isinstance(getattr(store, "store", store), dict | zarr.storage.MemoryStore):
            raise TypeError("store must be one that the workers share, and a store in memory is not")
        if isinstance(store, str) and ("://" in store or "::" in store):
            store = zarr.storage.FsspecStore.from_url(store)
        self._folder = _folder(store)
        # A worker in another folder must find the same place.
        self._store = store if self._folder is None else str(self._folder)
        self._replaces = overwrite and self._holds_earlier_result()

    def _holds_earlier_result(self) -> bool:
        """Raises if it holds anything else, also beside an earlier result."""
        is_empty = True
        for key in _keys(self._store) if self._folder is None else _files(self._folder):
            if not _OWN_KEY.fullmatch(key):
                raise FileExistsError(
                    f"{self._store} holds {key}, which is no part of an earlier result; choose another"
                )
            is_empty = False
        try:
            is_ours = is_empty or {"complete", "voxel"} <= set(zarr.open_array(self._store, mode="r").attrs)
        except (FileNotFoundError, ValueError):
            is_ours = False
        if not is_ours:
            raise FileExistsError(f"{self._store} holds something other than an earlier result; choose another")
        return not is_empty

    @contextmanager
    def filled(self, shape: Shape, dtype: np.dtype[Any], attributes: dict[str, Any]) -> Iterator[Filling]:
        """An earlier result in a folder is replaced only when the new one, which is made beside it, is complete."""
        earlier = self._folder if self._replaces else None
        beside = None if earlier is None else earlier.with_name(f"{earlier.name}.{uuid.uuid4().hex[:8]}.partial")
        try:
            filling = Filling(
                zarr.create_array(
                    beside or self._store,
                    shape=shape,
                    chunks=(1, *shape[1:]),
                    dtype=dtype,
                    attributes=attributes | {"complete": False},
                    overwrite=self._replaces and beside is None,
                )
            )
            yield filling
            filling.volume.attrs["complete"] = True
        except BaseException:
            if beside is not None:
                shutil.rmtree(beside, ignore_errors=True)
            raise
        if earlier is not None and beside is not None:
            self._swap(earlier, beside)
            filling.volume = zarr.open_array(earlier)

    def _swap(self, earlier: Path, new: Path) -> None:
        try:
            # The run may have been long, and someone may have put a file there meanwhile.
            self._holds_earlier_result()
        except FileExistsError as error:
            raise FileExistsError(f"{error}. The new result is in {new}") from None
        retired = earlier.rename(new.with_suffix(".replaced")) if earlier.exists() else None
        new.rename(earlier)
        if retired is not None:
            shutil.rmtree(retired)


def _folder(store: Any) -> Path | None:
    """The local folder that a store stands for, however it is named."""
    if isinstance(store, zarr.storage.StorePath):
        root = _folder(store.store)
        return None if root is None else root / store.path
    if isinstance(store, zarr.storage.LocalStore):
        return store.root.resolve()
    if isinstance(store, zarr.storage.FsspecStore):
        return Path(store.path).resolve() if "file" in np.atleast_1d(store.fs.protocol) else None
    return Path(store).resolve() if isinstance(store, str | os.PathLike) else None


def _files(folder: Path) -> Iterator[str]:
    """Every file and link in a folder. A file in the folder's own place is its only one."""
    if folder.is_file():
        yield folder.name
    for path in folder.rglob("*"):
        if path.is_symlink() or not path.is_dir():
            yield path.relative_to(folder).as_posix()


def _keys(store: Any) -> list[str]:
    """Every key in any other store."""
    place = store if isinstance(store, zarr.storage.StorePath) else zarr.storage.StorePath(store)
    prefix = place.path and f"{place.path}/"

    async def listed() -> list[str]:
        return [key.removeprefix(prefix) async for key in place.store.list_prefix(prefix)]

    return sync(listed())
