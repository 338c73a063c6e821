"""Arrays as the extension wants them, and what it says back."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Array = NDArray[Any]
Shape = tuple[int, ...]
Bounds = tuple[float | None, float | None]


class RaysumWarning(UserWarning):
    """Something that does not stop a reconstruction, but that may spoil it."""

    code = "other"
    """What it is about, such as ``truncated``. It stays the same in later releases, while the text may be reworded."""


def precision(dtype: DTypeLike) -> np.dtype[Any]:
    """`dtype` itself, which must be one of the two that are computed in."""
    if np.dtype(dtype) not in (np.float32, np.float64):
        raise TypeError(f"dtype must be float32 or float64, but is {np.dtype(dtype)}")
    return np.dtype(dtype)


def borrowed(name: str, values: ArrayLike, shape: Shape | None = None, dtype: DTypeLike | None = None) -> Array:
    """`values` as a contiguous array of floats. It is a copy only if it has to be."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked elements; fill them, and pass weights of zero for rays to leave out")
    array = np.asarray(values)
    if array.dtype.kind not in "buif":
        raise TypeError(f"{name} must hold real numbers, but holds {array.dtype}")
    if shape is not None and array.shape != shape:
        raise ValueError(f"{name} must have the shape {shape}, but has {array.shape}")
    if array.size == 0:
        raise ValueError(f"{name} must hold something, but has the shape {array.shape}")
    if dtype is None:
        dtype = np.float64 if array.dtype.kind == "f" and array.itemsize >= 8 else np.float32
    return np.require(array, dtype, ["C", "A"])


def finite(name: str, array: Array) -> Array:
    """`array` itself, which must hold no NaN or infinity."""
    if not (math.isfinite(array.min()) and math.isfinite(array.max())):
        index = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        raise ValueError(f"{name} must be finite, but element {index} is {array[index]}")
    return array


@contextmanager
def result(out: Array | None, shape: Shape, dtype: DTypeLike, *inputs: Array | None) -> Iterator[tuple[Array, Array]]:
    """The array to compute in, and the one to return. They differ if `out` is strided, or overlaps an input."""
    if out is None:
        out = np.empty(shape, dtype)
    elif not isinstance(out, np.ndarray) or out.dtype != dtype:
        raise TypeError(f"out must be an array of {np.dtype(dtype)}, but is {getattr(out, 'dtype', type(out))}")
    elif out.shape != shape or not out.flags.writeable:
        raise ValueError(f"out must be writable and have the shape {shape}, but has {out.shape}")
    is_direct = out.flags.carray and not any(np.may_share_memory(out, other) for other in inputs if other is not None)
    work = out if is_direct else np.empty(shape, dtype)
    yield work, out
    if not is_direct:
        out[...] = work


@contextmanager
def updated(out: Array | None, start: Array, *inputs: Array | None) -> Iterator[tuple[Array, Array]]:
    """As `result`, for work in place on the values of `start`."""
    with result(out, start.shape, start.dtype, *inputs) as (work, out):
        if work is not start:
            work[...] = start
        yield work, out


def check_counts(**counts: Any) -> None:
    for name, count in counts.items():
        if count is not None and not (isinstance(count, int | np.integer) and count >= 0):
            raise ValueError(f"{name} must be a whole number and not negative, but is {count!r}")


def limits(bounds: Bounds | None) -> tuple[float, float]:
    low, high = (None, None) if bounds is None else bounds
    return -math.inf if low is None else low, math.inf if high is None else high


def warn(message: str, code: str) -> None:
    """Warns at the first line outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and Path(frame.f_code.co_filename).parent == Path(__file__).parent:
        level, frame = level + 1, frame.f_back
    warning = RaysumWarning(message)
    warning.code = code
    warnings.warn(warning, stacklevel=level)


def warnings_in(fields: dict[str, Any]) -> list[tuple[str, str]]:
    """The text and the code of each warning in a report."""
    return list(zip(fields["warnings"], fields.get("warning_codes", []), strict=True))


def announce(fields: dict[str, Any], report: dict[str, Any] | None) -> None:
    """Raises the warnings among a run's fields, and adds those to the caller's report."""
    if report is not None:
        report.update(fields)
    for message, code in warnings_in(fields):
        warn(message, code)
