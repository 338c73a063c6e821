"""The check of a projector."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from . import _raysum
from ._operators import Projector
from ._own_projector import OwnProjector


@dataclass(frozen=True)
class ProjectorVerdict:
    """What `verify_projector` found. It is true if there is no fault."""

    fault: str | None
    """What is wrong."""
    cause: Literal["operator", "subset", "negative", "shifted", "flipped", "reversed", "scaled", "geometry"] | None
    """Its kind: ``operator`` is what `verify` finds, ``geometry`` any other difference from analytic projections."""
    defect: float | None
    """If the projector passed: its adjoint defect, as in `Verdict`."""
    error: float | None
    """If it passed: the difference between its projections and the analytic ones, over the norm of those."""
    shift: tuple[float, float] | None
    """If the projections are shifted: by how many columns, and how many rows."""
    factor: float | None
    """If they are scaled: by what factor."""

    def __bool__(self) -> bool:
        return self.fault is None


def verify_projector(
    projector: OwnProjector | Projector, *, seed: int = 1, tolerance: float | None = None
) -> ProjectorVerdict:
    """Checks all that `verify` does, that subsets of views agree with the whole, that no entry is negative, and that
    the projections match the analytic ones of the projector's geometry.

    It back-projects each ray alone, so keep the scan small. One that is under 5 voxels or 5 cells across cannot be
    checked, and raises ``ValueError``. `tolerance` is as in `verify`, and does not apply to the analytic projections.

    >>> from raysum import Geometry
    >>> scan = Geometry(detector=24, angles_deg=range(0, 180, 20))
    >>> mistaken = scan.replace(center=12)
    >>> mine = OwnProjector(
    ...     scan,
    ...     lambda volume, views: Projector(mistaken.views(views)).forward(volume),
    ...     lambda data, views: Projector(mistaken.views(views)).adjoint(data),
    ... )
    >>> verify_projector(mine).fault
    'the projections are shifted by 0.50 columns and 0.00 rows; the middle of n elements is at index (n - 1) / 2'
    """
    if not isinstance(projector, OwnProjector | Projector):
        raise TypeError(f"wrap this {type(projector).__name__} in raysum.OwnProjector, with its geometry")
    like = np.zeros(1, projector.dtype)
    findings = _raysum.verify_projector(projector._native_projector(), like, seed, tolerance, projector.threads)
    return ProjectorVerdict(**findings)
