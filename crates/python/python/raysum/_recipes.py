"""The named methods."""

from collections.abc import Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from . import _raysum
from ._arrays import Array, Bounds, announce, borrowed, check_counts, limits, result
from ._geometry import AnyGeometry, FreeGeometry, Geometry
from ._progress import Callback, observer

Filter = Literal["ram-lak", "shepp-logan", "cosine", "hamming", "hann"]


def methods() -> dict[str, str]:
    """The name of each method of `reconstruct`, and when to use it."""
    return {name: advice for name, advice, _ in _raysum.methods()}


def is_direct(method: str) -> bool:
    return method.lower() in ("fbp", "fdk")


def fbp(
    data: ArrayLike,
    geometry: Geometry,
    *,
    filter: Filter = "ram-lak",
    padding: Literal["zero", "edge"] | None = None,
    out: Array | None = None,
    threads: int | None = None,
) -> Array:
    """Filtered back-projection, which is FDK in cone beam. The arguments are those of `reconstruct`."""
    return reconstruct(data, geometry, "fbp", filter=filter, padding=padding, out=out, threads=threads)


def reconstruct(
    data: ArrayLike,
    geometry: AnyGeometry,
    method: str = "fbp",
    *,
    iterations: int | None = None,
    strength: float = 1.0,
    bounds: Bounds | None = None,
    weights: ArrayLike | None = None,
    levels: int | None = None,
    misfit: Literal["l2", "l1"] = "l2",
    exponent: float | None = None,
    materials: Sequence[float] = (),
    shape: Literal["free", "circle"] = "free",
    metal: float | None = None,
    fill: Literal["tv", "co-ps", "linear"] = "tv",
    frame: Literal["shearlets", "wavelets"] | None = None,
    filter: Filter = "ram-lak",
    padding: Literal["zero", "edge"] | None = None,
    projector: Literal["auto", "footprint", "siddon"] = "auto",
    slab: int | None = None,
    callback: Callback | None = None,
    report: dict[str, Any] | None = None,
    out: Array | None = None,
    threads: int | None = None,
) -> Array:
    """Reconstructs a volume from line integrals. The method chooses its weight, and when to stop, from the data.

    The keywords not listed here are the ``raysum recon`` flags of the same names. A method passes over those that it
    has no use for. Ctrl-C ends the run after the current iteration.

    Args:
        method: One of `methods`.
        iterations: Exactly this many, unless the solver converges first.
        strength: A factor on the automatic weight of the penalty.
        bounds: ``(low, high)``, with ``None`` for no bound. Most iterative methods default to ``(0, None)``.
        weights: For each ray, in proportion to its photons. Zero leaves a ray out.
        padding: What FBP assumes beyond the detector. By default it is ``edge`` if the object is wider than that.
        slab: Solves each so many slices of a stack on their own. By default all are solved together.
        callback: Sees the `Progress` of each iteration, on the calling thread. With `slab`, it sees and ends each
            slab on its own.
        report: A dictionary that receives every parameter used.
        out: Receives the result.
        threads: The default is all cores. The result does not depend on it.
    """
    choices = locals() | {"bounds": None if bounds is None else limits(bounds), "materials": list(materials)}
    check_counts(iterations=iterations, levels=levels, slab=slab, threads=threads)
    if not isinstance(geometry, Geometry | FreeGeometry):
        raise TypeError(f"the second argument must be the geometry, but is {type(geometry).__name__}")
    rays = borrowed("the data", data, geometry.data_shape)
    if is_direct(method):
        # Slabs would change nothing but the choice of padding, which must be one for all.
        slab = None
    trust = None if weights is None else borrowed("the weights", weights, rays.shape, rays.dtype)
    with result(out, geometry.volume_shape, rays.dtype, rays, trust) as (volume, out):
        whole = [(slice(None), geometry, slice(None))]
        for slices, part, rows in whole if slab is None or geometry.is_2d else slabs(geometry, method, slab):
            own = (
                borrowed("the data", rays[:, rows]),
                None if trust is None else borrowed("the weights", trust[:, rows]),
            )
            watcher = observer(callback, part.volume_shape)
            announce(_raysum.reconstruct(part._native, choices, own, volume[slices], watcher), report)
    return out


def slabs(geometry: AnyGeometry, method: str, thickness: int) -> list[tuple[slice, Geometry, slice]]:
    """Each slab's slices, geometry and detector rows."""
    if not isinstance(geometry, Geometry) or not (geometry.is_stack or is_direct(method)):
        raise ValueError(f"{method} cannot work in slabs here, since the rays cross several slices")
    if thickness < 1:
        raise ValueError(f"slab must be at least 1, but is {thickness}")
    count = geometry.size[2]
    ranges = (slice(start, min(start + thickness, count)) for start in range(0, count, thickness))
    return [(slices, *geometry.slab(slices.start, slices.stop)) for slices in ranges]
