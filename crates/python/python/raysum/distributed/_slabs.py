"""Slabs of slices, each made by one task."""

import inspect
import os
import warnings
from typing import Any

import numpy as np
import zarr
from dask.delayed import delayed
from distributed import Client
from numpy.typing import DTypeLike

from .. import _raysum, _recipes
from .._arrays import Array, RaysumWarning, precision, warn
from .._files import Scan
from .._geometry import Geometry
from .._sinograms import sample_rows, spread_rows
from ._sources import geometry_of, large_graphs, part

# An FDK slab also reads the rows that its neighbours' shadows reach, which counts for less in a thick one.
_FBP_SLAB = 64


def _solve(
    rays: tuple[Array, Array | None], geometry: Geometry, volume: Any, slices: slice, settings: dict[str, Any]
) -> list[str]:
    report: dict[str, Any] = {}
    with warnings.catch_warnings(action="ignore", category=RaysumWarning):
        # The caller raises them, once for all slabs.
        volume[slices] = _recipes.reconstruct(rays[0], geometry, weights=rays[1], report=report, **settings)
    return list(report["warnings"])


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

    Args:
        store: A path or a Zarr store that every worker can write to.
        overwrite: Allows a volume made by this function to be replaced, and nothing else.
        geometry: That of an array, or another for a `Scan`.
        method: FBP in any beam, or any method in parallel and fan beam. Counts in a `Scan` weight the iterative ones.
        slab: The slices of one task: by default 64 for FBP, and 16 for the methods with no penalty. A method with one
            joins the slices and may leave seams between slabs, so it has no default.
        retries: How often Dask runs a task again after an exception.
        settings: For `raysum.reconstruct`. Each task takes one thread unless `threads` says otherwise.
    """
    client, scan, method = client or Client.current(), geometry_of(source, geometry), method.lower()
    is_direct = _recipes.is_direct(method)
    is_slice_wise = is_direct or {name: is_free for name, _, is_free in _raysum.methods()}.get(method)
    if is_slice_wise is None:
        raise ValueError(f"method must be one of {', '.join(_recipes.methods())}, but is {method!r}")
    if refused := set(settings) & {"weights", "callback", "report", "out"}:
        raise TypeError(f"{', '.join(sorted(refused))} cannot be passed to the workers")
    inspect.signature(_recipes.reconstruct).bind(source, scan, **settings)
    if slab is None and not is_slice_wise:
        raise ValueError(f"the penalty of {method} joins the slices; give slab to solve so many at a time on their own")
    slabs = _recipes.slabs(scan, method, (_FBP_SLAB if is_direct else _raysum.SLAB) if slab is None else slab)
    assert isinstance(scan, Geometry)
    if is_direct and settings.get("padding") is None:
        # One choice for all slabs.
        if isinstance(source, Scan):
            settings["padding"] = source.padding
        else:
            stack, sample = sample_rows(source, scan, spread_rows(scan))
            settings["padding"] = _raysum.padding(stack._native, sample)

    dtype, shape = precision(dtype), scan.volume_shape
    place: dict[str, Any] = {"voxel": scan.voxel, "volume_offset": scan.volume_offset, "complete": False}
    volume = zarr.create_array(
        _located(store, overwrite),
        shape=shape,
        chunks=(1, *shape[1:]),
        dtype=dtype,
        attributes=place,
        overwrite=overwrite,
    )
    settings = {"threads": 1, "method": method} | settings
    tasks = [
        delayed(_solve, pure=False)(
            part(source, slice(None), rows, dtype, not is_direct), own, volume, slices, settings
        )
        for slices, own, rows in slabs
    ]
    with large_graphs():
        futures = client.compute(tasks, retries=retries)
    try:
        messages = client.gather(futures)
    finally:
        client.cancel(futures)
    volume.attrs["complete"] = True
    for message in dict.fromkeys(message for some in messages for message in some):
        warn(message)
    return volume


def _located(store: Any, overwrite: bool) -> Any:
    """The store as a worker must name it, if writing there loses nothing but an earlier result."""
    if isinstance(getattr(store, "store", store), dict | zarr.storage.MemoryStore):
        raise TypeError("store must be one that the workers share, and a store in memory is not")
    is_local = isinstance(store, os.PathLike) or isinstance(store, str) and "://" not in store
    if overwrite and not (is_local and (not os.path.exists(store) or os.path.isdir(store) and not os.listdir(store))):
        try:
            is_ours = "complete" in zarr.open(store, mode="r").attrs
        except FileNotFoundError:
            is_ours = not (is_local or isinstance(store, zarr.storage.LocalStore) and any(store.root.glob("*")))
        if not is_ours:
            raise FileExistsError(f"{store} holds something other than an earlier result; remove it, or choose another")
    return os.path.abspath(store) if is_local else store
