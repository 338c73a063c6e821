"""The named methods."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _raysum
from ._arrays import (
    Array,
    Bounds,
    Shape,
    announce,
    borrowed,
    check_counts,
    limits,
    precision,
    result,
    warn,
    warnings_in,
)
from ._geometry import AnyGeometry, FreeGeometry, Geometry, PathLike
from ._operators import Projector
from ._options import spelt
from ._own_projector import OwnProjector
from ._progress import Callback, observer
from ._scan import Scan
from .prior import Prior
from .prior import _native as native_prior

Filter = Literal["ram-lak", "shepp-logan", "cosine", "hamming", "hann"]

# The keywords that go to the extension as numbers, and those that go in the syntax of their options.
_NUMBERS = ["iterations", "strength", "weight", "levels", "exponent", "metal", "slab", "threads"]
_SPELT = ["method", "misfit", "shape", "fill", "frame", "filter", "padding", "projector", "slices", "memory"]
_SPELT += ["restore", "restore_strength", "blur", "crosstalk", "module", "complete", "outline", "missing", "region"]
_SPELT += ["device", "scratch", "mask", "water"]
# The keywords that cut the scan into parts or repair it, which a run with the user's own parts does not do.
_STAGES = ["slab", "slices", "memory", "restore", "restore_strength", "blur", "crosstalk", "module", "complete"]
_STAGES += ["outline", "missing", "region", "scratch", "mask", "water"]
# A keyword at its default is not given, so a method that has no use for it does not warn of it.
_DEFAULTS = {"strength": 1.0, "misfit": "l2", "shape": "free", "fill": "tv"}


def methods() -> dict[str, str]:
    """The name of each method of `reconstruct`, and when to use it."""
    return {name: advice for name, advice, _ in _raysum.methods()}


def devices() -> list[dict[str, Any]]:
    """This machine's GPUs, best first: the ``name``, ``kind``, ``api`` and ``largest_binding`` of each."""
    return [dict(zip(["name", "kind", "api", "largest_binding"], facts, strict=True)) for facts in _raysum.devices()]


def is_direct(method: str) -> bool:
    return method.lower() in ("fbp", "fdk")


def fbp(
    data: ArrayLike | Scan,
    geometry: Geometry | None = None,
    *,
    filter: Filter = "ram-lak",
    padding: Literal["zero", "edge"] | None = None,
    out: Array | None = None,
    threads: int | None = None,
    device: str = "cpu",
) -> Array:
    """Filtered back-projection, which is FDK in cone beam. The arguments are those of `reconstruct`."""
    return reconstruct(data, geometry, "fbp", filter=filter, padding=padding, out=out, threads=threads, device=device)


def reconstruct(
    data: ArrayLike | Scan,
    geometry: AnyGeometry | str | None = None,
    method: str = "fbp",
    *,
    iterations: int | None = None,
    strength: float = 1.0,
    weight: float | None = None,
    start: ArrayLike | PathLike | None = None,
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
    projector: Literal["auto", "footprint", "siddon", "gridding"] | Projector | OwnProjector = "auto",
    prior: Prior | None = None,
    slab: int | None = None,
    slices: slice | None = None,
    memory: int | str | None = None,
    scratch: PathLike | None = None,
    restore: Literal["spline", "pwls"] | None = None,
    restore_strength: float | None = None,
    blur: float | None = None,
    crosstalk: float | tuple[float, float] | None = None,
    module: int | tuple[int, int] | None = None,
    complete: Literal["legendre", "chebyshev", "mirror"] | None = None,
    outline: float | tuple[float, float] | None = None,
    missing: PathLike | None = None,
    region: tuple[float, float, float] | None = None,
    mask: bool = False,
    water: float | None = None,
    dtype: DTypeLike | None = None,
    callback: Callback | None = None,
    report: dict[str, Any] | None = None,
    out: Array | None = None,
    threads: int | None = None,
    device: str = "cpu",
) -> Array:
    """Reconstructs a volume from a `Scan`, or from line integrals and their geometry.

    The method chooses its weight, and when to stop, from the data. A `Scan` gives the result of ``raysum recon``, with
    its photon weights, its slabs and its warnings, and needs no geometry: ``reconstruct(scan, method="tv")``.

    The keywords not listed here are that command's flags of the same names. A method passes over those that it has no
    use for. Ctrl-C ends the run and gives no image; a `callback` can end it and keep the image.

    Args:
        method: One of `methods`.
        iterations: Exactly this many, unless the solver converges first.
        strength: A factor on the automatic weight of the penalty.
        weight: The weight of the penalty itself, as a `report` gives it. The rays' statistical ones are `weights`.
        start: The first image of an iterative method, as an array or a file. It has the shape of the volume, or of the
            `slices`.
        bounds: ``(low, high)``, with ``None`` for no bound. Most iterative methods default to ``(0, None)``.
        weights: For each ray of an array, in proportion to its photons. Zero leaves a ray out.
        padding: What FBP assumes beyond the detector. By default it is ``edge`` if the object is wider than that.
        projector: One of ours by name, or your own. The geometry should describe yours fairly, since the start and
            the weight come from it.
        prior: One of `raysum.prior`, in the place of total variation in ``tv``. Your own projector or prior takes an
            array, and solves the whole volume on its own grid.
        slab: Solves each so many slices of a stack on their own. By default all those of an array are solved together.
        slices: Makes only these slices of the volume.
        memory: The most to use beside the arrays and the result, in bytes or as text such as ``"8GiB"``.
        scratch: The folder in which ``tv`` keeps what does not fit in that. A callback's image then has no slices.
        dtype: ``float32`` or ``float64``. By default an array decides, and for a `Scan` `out` does or it is the first.
        callback: Sees the `Progress` of each iteration, on the calling thread. It sees and ends each slab on its own.
        report: A dictionary that receives every parameter used.
        out: Receives the result.
        threads: The default is all cores. The result does not depend on it, unless a limit on memory then
            cuts other slabs, which changes its rounding.
        device: ``"cpu"``, ``"gpu"``, or a part of a name from `devices`. A GPU computes in ``float32``.
    """
    keywords = dict(locals())
    if not isinstance(data, Scan):
        return _of_array(data, geometry, keywords)
    if has_own_parts(keywords):
        raise TypeError("your own projector or prior takes an array: reconstruct the line integrals that read gives")
    if isinstance(geometry, str):
        keywords["method"] = geometry
    elif geometry not in (None, data.geometry):
        raise ValueError("a Scan has its own geometry; to change it, give Scan the keywords that differ")
    if weights is not None:
        raise TypeError("a Scan has its own weights; for others, reconstruct the line integrals that its read gives")
    return _of_scan(data, keywords)


def choices(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `reconstruct`, as the extension takes them."""
    check_counts(**{name: keywords[name] for name in ["iterations", "levels", "slab", "threads"]})
    given = {
        name: None if name in _DEFAULTS and value == _DEFAULTS[name] else value for name, value in keywords.items()
    }
    start = keywords["start"]
    is_file = isinstance(start, str | bytes | os.PathLike)
    return {name: given[name] for name in _NUMBERS} | {
        "start": None if is_file or start is None else borrowed("the start", start, np.shape(start), np.dtype(float)),
        "bounds": None if given["bounds"] is None else limits(given["bounds"]),
        "materials": list(keywords["materials"]),
        "spelt": spelt({name: given[name] for name in _SPELT} | {"start": start if is_file else None}),
    }


def _volume_shape(geometry: AnyGeometry, slices: slice | None) -> Shape:
    if slices is not None and not isinstance(slices, slice):
        raise TypeError(f"slices must be a slice, but is {slices!r}")
    shape = geometry.volume_shape
    return shape if slices is None or len(shape) == 2 else (len(range(shape[0])[slices]), *shape[1:])


def _watcher(callback: Callback | None, geometry: AnyGeometry) -> Any:
    """The extension shows a slab with three axes, also where the volume has two."""
    return observer(callback, lambda slab: slab.shape[-len(geometry.volume_shape) :])


def _of_array(data: ArrayLike, geometry: Any, keywords: dict[str, Any]) -> Array:
    if not isinstance(geometry, Geometry | FreeGeometry):
        raise TypeError(f"the second argument must be the geometry, but is {type(geometry).__name__}")
    dtype = None if keywords["dtype"] is None else precision(keywords["dtype"])
    rays = borrowed("the data", data, geometry.data_shape, dtype)
    weights = (
        None if keywords["weights"] is None else borrowed("the weights", keywords["weights"], rays.shape, rays.dtype)
    )
    if has_own_parts(keywords):
        return _with_own_parts(rays, weights, geometry, keywords)
    chosen = choices(keywords)
    if is_direct(keywords["method"]) or geometry.is_2d:
        chosen["slab"] = None
    elif chosen["slab"] is None and keywords["complete"] is None and geometry._native.is_stack():
        chosen["slab"] = geometry.size[2]
    shape = _volume_shape(geometry, keywords["slices"])
    with result(keywords["out"], shape, rays.dtype, rays, weights) as (volume, out):
        watcher = _watcher(keywords["callback"], geometry)
        announce(_raysum.reconstruct(geometry._native, chosen, (rays, weights), volume, watcher), keywords["report"])
    return out


def has_own_parts(keywords: Mapping[str, Any]) -> bool:
    return keywords.get("prior") is not None or not isinstance(keywords.get("projector"), str | None)


def _with_own_parts(rays: Array, weights: Array | None, geometry: AnyGeometry, keywords: dict[str, Any]) -> Array:
    for name in _STAGES:
        if keywords[name] is not None and keywords[name] is not False:
            raise ValueError(f"{name} does not go with your own projector or prior")
    if keywords["start"] is not None:
        keywords = keywords | {"start": borrowed("the start", keywords["start"], geometry.volume_shape, rays.dtype)}
    projector = None
    if isinstance(keywords["projector"], Projector | OwnProjector):
        projector = keywords["projector"]._native_projector()
    elif not isinstance(keywords["projector"], str | None):
        given = type(keywords["projector"]).__name__
        raise TypeError(f"projector must be a name, a Projector or an OwnProjector, but is {given}")
    prior = None if keywords["prior"] is None else native_prior(keywords["prior"], geometry.volume_shape)
    chosen = choices(keywords if projector is None else keywords | {"projector": "auto"})
    with result(keywords["out"], geometry.volume_shape, rays.dtype, rays, weights) as (volume, out):
        watcher = observer(keywords["callback"], geometry.volume_shape)
        findings = _raysum.reconstruct_with(
            geometry._native, chosen, (rays, weights), (projector, prior), volume, watcher
        )
        announce(findings, keywords["report"])
    return out


def _of_scan(scan: Scan, keywords: dict[str, Any]) -> Array:
    out = keywords["out"]
    dtype = precision(getattr(out, "dtype", np.float32) if keywords["dtype"] is None else keywords["dtype"])
    chosen = choices(keywords)
    shape = _volume_shape(scan.geometry, keywords["slices"])

    def run(volume: Array | None) -> Any:
        watcher = _watcher(keywords["callback"], scan.geometry)
        values, findings = scan._open_anew(dtype).reconstruct(chosen, dtype == np.float64, volume, watcher)
        # The warnings of the survey were raised when the scan was opened, and still belong in the report.
        earlier = warnings_in(scan.report)
        later = [warning for warning in warnings_in(findings) if warning not in earlier]
        if keywords["report"] is not None:
            keywords["report"].update(findings)
            for name in scan.report.keys() & {"aligned", "alignment_misfit"} - findings.keys():
                keywords["report"][name] = scan.report[name]
            if findings["data_misfit"] is None and keywords["missing"] is None:
                keywords["report"]["data_misfit"] = scan.report["data_misfit"]
            keywords["report"]["warnings"] = [message for message, _ in earlier + later]
            keywords["report"]["warning_codes"] = [code for _, code in earlier + later]
        for message, code in later:
            warn(message, code)
        return values

    if out is None:
        return np.asarray(run(None))
    # A completion may widen the volume, so its shape is known only afterwards.
    made = None if keywords["complete"] is None else np.asarray(run(None))
    with result(out, shape if made is None else made.shape, dtype) as (volume, out):
        if made is None:
            run(volume)
        else:
            volume[...] = made
    return out
