"""``tv`` of a volume that no worker can hold.

The caller runs the library's own iterations, with their vectors in a scratch file. Each projection and back-projection
is cut along z, and the workers take a part each. They keep nothing between tasks, so a lost one costs only its task.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.delayed import delayed
from distributed import Client

from .. import _raysum, _recipes
from .._arrays import Array, announce, borrowed
from .._geometry import Geometry
from .._operators import Projector
from ._sources import large_graphs, part

_Range = tuple[int, int]

# A task holds its input and its output, their copies in transit, and the projector's scratch.
_COPIES = 8
# The bytes of the views that one task reads, and of the slices that are written together.
_AT_ONCE = 16 << 20


@dataclass
class Errands:
    """What the extension's ``paged_tv`` is told, and what it calls."""

    is_double: bool
    is_weighted: bool
    room: int
    views_at_once: int
    slices_at_once: int
    read: Callable[[int, int], tuple[Array, Array | None]]
    project: Callable[..., Array]
    write: Callable[[int, Any], None]


def _forward(scan: Geometry, model: Any, threads: int, voxels: Array, kept: slice) -> Array:
    return Projector(scan, model=model, dtype=voxels.dtype, threads=threads).forward(voxels)[:, kept]


def _adjoint(scan: Geometry, model: Any, threads: int, rays: Array, kept: slice) -> Array:
    padded = np.zeros(scan.data_shape, rays.dtype)
    padded[:, kept] = rays
    return Projector(scan, model=model, dtype=rays.dtype, threads=threads).adjoint(padded)


@dataclass
class Workers:
    """Shares the projections of a scan out."""

    client: Client
    scan: Geometry
    threads: int
    retries: int

    def _parts(self, size: int, slices: int) -> int:
        """One for each thread of the cluster, or more if a worker could not hold so many bytes of them."""
        workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        shares = [worker["memory_limit"] // worker["nthreads"] for worker in workers if worker["memory_limit"]]
        fitting = -(-_COPIES * size // min(shares)) if shares else 1
        return max(1, min(slices // 2, max(sum(worker["nthreads"] for worker in workers), fitting)))

    def project(self, is_forward: bool, ranges: list[_Range], grid: Any, model: str, values: Any) -> Array:
        """The product of some views and rows with some slices of a grid, whose size and offset are given."""
        views, rows, slices = (range(*ends) for ends in ranges)
        size, offset = grid
        whole = self.scan.views(slice(views.start, views.stop)).replace(size=tuple(size), volume_offset=tuple(offset))
        shapes = [(len(slices), size[1], size[0]), (len(views), len(rows), whole.detector[0])]
        given = np.asarray(values).reshape(shapes[not is_forward])
        result = np.zeros(shapes[is_forward], given.dtype)

        count = self._parts(given.nbytes + result.nbytes, len(slices))
        places = []
        tasks = []
        for number in range(count):
            start, stop = (len(slices) * edge // count for edge in (number, number + 1))
            scan, shadow = whole.slab(slices.start + start, slices.start + stop)
            first = max(shadow.start, rows.start)
            end = max(first, min(shadow.stop, rows.stop))
            voxels = np.s_[start:stop]
            rays = np.s_[:, first - rows.start : end - rows.start]
            work, source, place = (_forward, voxels, rays) if is_forward else (_adjoint, rays, voxels)
            kept = slice(first - shadow.start, end - shadow.start)
            tasks.append(delayed(work, pure=False)(scan, model, self.threads, given[source], kept))
            places.append(place)
        with large_graphs():
            futures = self.client.compute(tasks, retries=self.retries)
        try:
            # The parts are added in their order, so the result does not depend on which worker is first.
            for place, future in zip(places, futures, strict=True):
                result[place] += self.client.gather(future)
        finally:
            self.client.cancel(futures)
        return result


def plan(source: Any, workers: Workers, dtype: np.dtype[Any], keywords: dict[str, Any]) -> Callable[[Any], None]:
    """The function that fills a volume. What is wrong with the keywords is raised now, before anything is written."""
    if refused := [name for name in ["restore", "region", "levels"] if keywords[name] is not None]:
        raise ValueError(f"{refused[0]} needs all the rays at once; give slab, or leave it out")
    if keywords["device"] != "cpu":
        raise ValueError("the workers make these projections on their CPUs; leave device out")
    scan = workers.scan
    choices = _recipes.choices(keywords | {"threads": None})
    _raysum.slabs(scan._native, choices, dtype == np.float64)
    # A piece is held by the solver, on its way to Python, and on its way to the workers.
    room = _raysum.memory_limit(choices, 1 << 30) // 4
    _, rows, cols = scan.data_shape
    nx, ny, _ = scan.size

    def read(first: int, end: int) -> tuple[Array, Array | None]:
        with large_graphs():
            task = part(source, slice(first, end), slice(None), dtype, True)
            data, weights = workers.client.gather(workers.client.compute(task, retries=workers.retries))
        return borrowed("the data", data), None if weights is None else borrowed("the weights", weights)

    def solve(volume: Any) -> None:
        def write(first: int, values: Any) -> None:
            slices = np.asarray(values)
            volume[first : first + len(slices)] = slices

        errands = Errands(
            is_double=dtype == np.float64,
            is_weighted=read(0, 1)[1] is not None,
            room=room,
            views_at_once=_AT_ONCE // (rows * cols * dtype.itemsize),
            slices_at_once=_AT_ONCE // (nx * ny * dtype.itemsize),
            read=read,
            project=workers.project,
            write=write,
        )
        announce(_raysum.paged_tv(scan._native, choices, errands), None)

    return solve
