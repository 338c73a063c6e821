"""What a callback sees."""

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


def observer(callback: Callback | None, shape: Shape) -> Callable[..., bool] | None:
    """`callback` as the extension calls it. A recipe works on data divided by `scale`."""
    if callback is None:
        return None

    def observe(values: Any, scale: float, iteration: int, change: float, *measures: float | None) -> bool:
        image = np.asarray(values).reshape(shape)
        image *= scale
        objective, residual = (
            None if m is None else m * scale**power for m, power in zip(measures, [2, 1], strict=True)
        )
        answer = callback(Progress(iteration, image, change, objective, residual))
        # A callback such as `imshow` returns an object, and does not mean to stop.
        return isinstance(answer, bool | np.bool_) and bool(answer)

    return observe
