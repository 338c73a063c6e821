"""What `plot` draws, against the formulas of the geometry."""

from typing import Any

import matplotlib
import numpy as np
import pytest
import raysum
from matplotlib import pyplot
from raysum import Geometry

matplotlib.use("agg")

ORBIT = {"sod": 100, "sdd": 150, "angles_deg": [0, 90, 200]}
CONE = Geometry(beam="cone", detector=(40, 20), size=(10, 8, 6), voxel=1, volume_offset=(1, 2, 3), **ORBIT)


def drawn(geometry: Any, ax: Any = None, view: int = 0) -> dict[str, np.ndarray]:
    """The points of each labelled line."""
    ax = geometry.plot(ax, view=view)
    ax.figure.canvas.draw()
    pyplot.close(ax.figure)
    data = {line.get_label(): line.get_data_3d() if ax.name == "3d" else line.get_data() for line in ax.lines}
    return {label: np.transpose(points) for label, points in data.items()}


def assert_spans(points: np.ndarray, low: list[float], high: list[float]) -> None:
    np.testing.assert_allclose([np.nanmin(points, axis=0), np.nanmax(points, axis=0)], [low, high], atol=1e-9)


def test_a_helix() -> None:
    lines = drawn(CONE.replace(helix_feed=36), view=1)
    angles = np.radians(ORBIT["angles_deg"])
    path = np.transpose([100 * np.sin(angles), -100 * np.cos(angles), np.degrees(angles) / 10])
    np.testing.assert_allclose(lines["source path"], path, atol=1e-9)
    assert_spans(lines["detector in view 1"], [-50, -20, -1], [-50, 20, 19])
    assert_spans(lines["its first cell"], [-50, -19.5, -0.5], [-50, -19.5, -0.5])
    assert_spans(lines["volume"], [-4, -2, 0], [6, 6, 6])
    assert not lines["rotation axis"][:, :2].any()


def test_free_views_are_drawn_as_their_orbit_but_for_its_axis() -> None:
    free = raysum.FreeGeometry(CONE.vectors, detector=(40, 20), size=CONE.size, volume_offset=(1, 2, 3))
    found = drawn(free)
    expected = drawn(CONE)
    assert expected.keys() - found.keys() == {"rotation axis"}
    for label, points in found.items():
        np.testing.assert_allclose(points, expected[label], atol=1e-9)


@pytest.mark.parametrize("beam, detector", [("fan", 101), ("fan", (101, 4)), ("cone", (101, 4))])
def test_an_arc_lies_about_the_source(beam: str, detector: Any) -> None:
    geometry = Geometry(beam=beam, detector=detector, detector_shape="arc", center=30, size=20, **ORBIT)
    x, y = (drawn(geometry)["detector in view 0"][:, :2] - [0, -100]).T
    np.testing.assert_allclose(np.hypot(x, y), 150)
    assert_spans(150 * np.arctan2(x, y)[:, None], [-30.5], [70.5])


def test_each_row_of_a_fan_has_its_own_source() -> None:
    lines = drawn(Geometry(beam="fan", detector=(40, 4), voxel=(1, 1, 2), **ORBIT))
    assert_spans(lines["source in view 0"], [0, -100, -4], [0, -100, 4])
    assert_spans(lines["detector in view 0"], [-20, 50, -4], [20, 50, 4])


def test_parallel_rays_run_up_the_image_to_a_detector_beyond_it() -> None:
    lines = drawn(Geometry(detector=10, center=2, angles_deg=[0, 60]))
    x, y = lines["detector in view 0"].T
    assert (x.min(), x.max()) == (-2.5, 7.5)
    assert y.min() > np.nanmax(lines["volume"][:, 1])
    assert lines["where the beam comes from"][0, 1] < np.nanmin(lines["volume"][:, 1])


def test_flat_axes_show_a_cone_from_above() -> None:
    assert_spans(drawn(CONE, pyplot.figure().add_subplot())["detector in view 0"], [-20, 50], [20, 50])


def test_a_view_that_is_not_there() -> None:
    with pytest.raises(ValueError, match="one of the 3 views, but is 3"):
        CONE.plot(view=3)
