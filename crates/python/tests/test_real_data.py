"""A measured scan, read from `$RAYSUM_DATA` or from `../shared/data` beside the repository."""

import os
from pathlib import Path

import numpy as np
import raysum

DATA = Path(os.environ.get("RAYSUM_DATA", Path(__file__).parents[4] / "shared/data"))


def test_the_tooth() -> None:
    data, geometry = raysum.load(DATA / "tooth/tooth.h5", size=400)
    image, reference = raysum.fbp(data, geometry)[0], np.load(DATA / "tooth/reference_fbp.npy")
    assert abs(geometry.center - 295.8) < 0.5 and np.corrcoef(image.ravel(), reference.ravel())[0, 1] > 0.99
