"""Slabs of slices, each made by one task."""

from __future__ import annotations

import inspect
import time
import warnings
from typing import Any

import numpy as np
from dask.delayed import delayed
from distributed import Client
from numpy.typing import DTypeLike

from .. import _raysum, _recipes
from .._arrays import Array, RaysumWarning, precision, warn, warnings_in
from .._geometry import Geometry
from .._scan import Scan
from .._sinograms import sample_rows, spread_rows
from . import _paged
from ._sources import geometry_of, large_graphs, part
from ._stores import Destination

# An FDK slab also reads the rows that its neighbours' shadows reach, which counts for less in a thick one.
_FBP_SLAB = 64


def _solve(
    rays: tuple[Array, Array | None], geometry: Geometry, volume: Any, slices: slice, settings: dict[str, Any]
) -> list[tuple[str, str]]:
    report: dict[str, Any] = {}
    with warnings.catch_warnings(action="ignore", category=RaysumWarning):
        # The caller raises them, once for all slabs.
        volume[slices] = _recipes.reconstruct(rays[0], geometry, weights=rays[1], report=report, **settings)
    return warnings_in(report)


def reconstruct(
    source: Any,
    store: Any,
    geometry: Geometry | None = None,
    method: str = "fbp",
    *,
    slab: int | None = None,
    dtype: DTypeLike = np.float32,
    overwrite: bool = False,
    client: Client | None = None,
    retries: int = 2,
    **settings: Any,
) -> Any:
    """Reconstructs slab by slab into a Zarr array, which it returns. A task reads only the detector rows it needs.

    The result is that of `raysum.reconstruct` with the same `slab`. For FBP and FDK, `slab` makes no difference. The
    array's attributes hold the voxel's size, and ``complete`` once every slab is in.

    ``tv`` with no `slab` is solved whole, in any beam, and has no seams. The workers then make its projections, each of
    a part of the volume. The caller keeps the vectors in a file in the ``scratch`` folder, and works within ``memory``,
    which is 1 GiB by default. It needs the disk that ``raysum recon`` does, but no folder that the workers share.

    Args:
        store: A path or a Zarr store that every worker can write to.
        overwrite: Allows a volume made by this function to be replaced, and nothing else. In a folder, it stays until
            the new one is complete. In any other store, it stays until the arguments have been checked.
        geometry: That of an array, or another for a `Scan`.
        method: FBP or ``tv`` in any beam, or any method in parallel and fan beam. Counts in a `Scan` weight the
            iterative ones.
        slab: The slices of one task: by default 64 for FBP, and 16 for the methods with no penalty. A method with one
            joins the slices and may leave seams between slabs, so it has no default.
        retries: How often Dask runs a task again after an exception.
        settings: For `raysum.reconstruct`. Each task takes one thread unless `threads` says otherwise.
    """
    client = client or Client.current()
    scan = geometry_of(source, geometry)
    if not isinstance(scan, Geometry):
        raise ValueError(f"{method} cannot work in slabs here, since the rays cross several slices")
    dtype = precision(dtype)
    defaults: dict[str, Any] = {"threads": 1, "method": method.lower()}
    settings = defaults | settings
    attributes = {"voxel": scan.voxel, "volume_offset": scan.volume_offset}
    if settings["method"] == "tv" and slab is None:
        solve = _paged.plan(
            source, _paged.Workers(client, scan, settings["threads"], retries), dtype, _keywords(scan, settings)
        )
        with Destination(store, overwrite).filled(scan.volume_shape, dtype, attributes) as filling:
            solve(filling.volume)
        return filling.volume

    slabs = _plan(scan, slab, dtype, settings)
    is_direct = _recipes.is_direct(method)
    if is_direct and settings.get("padding") is None:
        settings["padding"] = _padding(source, scan)

    with Destination(store, overwrite).filled(scan.volume_shape, dtype, attributes) as filling:
        tasks = []
        for start, stop in slabs:
            own, rows = scan.slab(start, stop)
            rays = part(source, slice(None), rows, dtype, not is_direct or settings.get("restore") is not None)
            tasks.append(delayed(_solve, pure=False)(rays, own, filling.volume, slice(start, stop), settings))
        with large_graphs():
            futures = client.compute(tasks, retries=retries)
        try:
            messages = client.gather(futures)
        except BaseException:
            _end(client, futures)
            raise
    for message, code in dict.fromkeys(warning for some in messages for warning in some):
        warn(message, code)
    return filling.volume


def _end(client: Client, futures: list[Any]) -> None:
    """Cancels tasks, and waits for those that are running. They would write to a store that has been cleared away."""
    keys = {future.key for future in futures}
    client.cancel(futures)

    def is_busy(dask_worker: Any) -> bool:
        return not keys.isdisjoint(dask_worker.state.tasks)

    while any(client.run(is_busy, on_error="ignore").values()):
        time.sleep(0.05)


def _keywords(scan: Geometry, settings: dict[str, Any]) -> dict[str, Any]:
    """All those of `raysum.reconstruct`."""
    if refused := set(settings) & {
        "weights",
        "callback",
        "report",
        "out",
        "slices",
        "complete",
        "missing",
        "start",
        "mask",
        "water",
    }:
        raise TypeError(f"{', '.join(sorted(refused))} cannot be passed to the workers")
    if _recipes.has_own_parts(settings):
        raise TypeError("your own projector or prior takes the whole volume, which cannot be cut into slabs")
    keywords = inspect.signature(_recipes.reconstruct).bind(None, scan, **settings)
    keywords.apply_defaults()
    return dict(keywords.arguments)


def _plan(scan: Geometry, slab: int | None, dtype: np.dtype[Any], settings: dict[str, Any]) -> list[tuple[int, int]]:
    """The library's slabs. It raises whatever the workers would of these settings, before anything is written."""
    method = settings["method"]
    is_direct = _recipes.is_direct(method)
    is_slice_wise = is_direct or {name: is_free for name, _, is_free in _raysum.methods()}.get(method)
    if is_slice_wise is None:
        raise ValueError(f"method must be one of {', '.join(_recipes.methods())}, but is {method!r}")
    keywords = _keywords(scan, settings)
    if slab is None and not is_slice_wise:
        raise ValueError(f"the penalty of {method} joins the slices; give slab to solve so many at a time on their own")
    if not (is_direct or scan.is_stack):
        raise ValueError(f"{method} cannot work in slabs here, since the rays cross several slices")
    keywords["slab"] = _FBP_SLAB if is_direct and slab is None else slab
    return _raysum.slabs(scan._native, _recipes.choices(keywords), dtype == np.float64)


def _padding(source: Any, scan: Geometry) -> str:
    """One choice for all slabs."""
    if isinstance(source, Scan):
        return source.padding
    stack, sample = sample_rows(source, scan, spread_rows(scan))
    return _raysum.padding(stack._native, sample)
