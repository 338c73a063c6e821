"""What a callback sees."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arrays import Array, Shape


@dataclass(frozen=True)
class Progress:
    """The state after an iteration. A callback that returns ``True`` ends the run.

    The result is then this image, unless the method ends with a step of its own, as ``lark`` does with smoothing.
    """

    iteration: int
    """The iterations made, from 1."""
    image: Array
    """A copy of the iterate."""
    change: float
    """The size of the last move, over that of the image."""
    objective: float | None
    """What the solver minimises, if it knows."""
    residual: float | None
    """The norm of the misfit, if the solver knows it."""


Callback = Callable[[Progress], object]


def observer(callback: Callback | None, shape: Shape | Callable[[Array], Shape]) -> Callable[..., bool] | None:
    """`callback` as the extension calls it. The image has this `shape`, or the one that it gives for the values."""
    if callback is None:
        return None

    def observe(iteration: int, values: Any, change: float, objective: float | None, residual: float | None) -> bool:
        image = np.asarray(values)
        image = image.reshape(shape(image) if callable(shape) else shape)
        answer = callback(Progress(iteration, image, change, objective, residual))
        # A callback such as `imshow` returns an object, and does not mean to stop.
        return isinstance(answer, bool | np.bool_) and bool(answer)

    return observe
