"""Keywords' values in the syntax of the library's options."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_SIZES = ["detector", "pitch", "size", "voxel", "bin", "module", "outline"]
_FILES = ["flat", "dark", "geometry", "angles_deg", "angles_rad", "missing", "view_shifts", "vectors", "matrices"]


def spelt(keywords: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Each keyword that is given, with its value as text."""
    given = {
        name.replace("-", "_"): value for name, value in keywords.items() if value is not None and value is not False
    }
    return [(name, _text(name, value)) for name, value in given.items()]


def _text(name: str, value: Any) -> str:
    if isinstance(value, slice):
        return ":".join("" if part is None else str(part) for part in [value.start, value.stop, value.step])
    if isinstance(value, str | bytes | os.PathLike):
        text = os.fsdecode(value)
        # A worker in another folder must find the same file.
        is_file = name in _FILES and any(map(os.path.exists, [text, text.rpartition(":")[0]]))
        return absolute(text) if is_file else text
    if name in ("flat", "dark") and np.ndim(value) > 0:
        raise TypeError(f"{name} must be a file or a number; for arrays use raysum.line_integrals")
    if name == "missing":
        raise TypeError("missing must be a file; to leave out rays of an array, give them weights of zero")
    parts = value if isinstance(value, Sequence | np.ndarray) else [value]
    return ("x" if name in _SIZES else ",").join(
        _text("", part) if isinstance(part, slice) else str(part) for part in parts
    )


def absolute(path: str | bytes | os.PathLike[str]) -> str:
    """The path from the root. `os.path.abspath` would drop a ``link/..``, and so name another file."""
    return os.path.join(os.getcwd(), os.fsdecode(path))
