"""A drawing of a scan, with Matplotlib."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arrays import Array

# The points along each edge of the detector, which are enough for an arc to look smooth.
_EDGE_POINTS = 33


@dataclass(frozen=True)
class Scene:
    """What is drawn of a scan."""

    vectors: Array
    """``[view, 4, 3]``: the source or the rays' direction, the detector's middle, its column step and its row step."""
    detector: tuple[int, int]
    volume_center: Array
    volume_extent: Array
    is_parallel: bool
    has_axis: bool
    is_fan_stack: bool = False
    """Whether each row has a source of its own, level with it."""
    arc_center: float | None = None
    """If the detector is an arc about the source: the column at which it touches the flat one of the vectors."""

    def corners(self) -> Array:
        """The volume's eight corners."""
        signs = np.array(list(itertools.product([-0.5, 0.5], repeat=3)))
        return np.asarray(self.volume_center + signs * self.volume_extent)

    def rays(self, view: int, cols: Array, rows: Array) -> tuple[Array, Array]:
        """Where the rays onto these fractional columns and rows start, and where they end."""
        source, middle, col_step, row_step = self.vectors[view]
        middle_col, middle_row = (np.array(self.detector) - 1) / 2
        heights = np.outer(rows - middle_row, row_step)
        ends = middle + np.outer(cols - middle_col, col_step) + heights
        if self.is_parallel:
            # A parallel beam has no distances, so both ends are put just outside the volume.
            direction = source / np.linalg.norm(source)
            reach = 1.3 * np.linalg.norm(self.corners() - self.volume_center, axis=1).max() * direction
            ends = ends + np.dot(self.volume_center - middle, direction) * direction
            return ends - reach, ends + reach
        if self.arc_center is not None:
            central_ray = middle + (self.arc_center - middle_col) * col_step - source
            radius = np.linalg.norm(central_ray[:2])
            pitch = np.linalg.norm(col_step)
            angles = (cols - self.arc_center) * pitch / radius
            along_arc = np.outer(np.sin(angles), col_step * radius / pitch)
            backwards = np.outer(np.cos(angles) - 1, [*central_ray[:2], 0])
            ends = source + central_ray + along_arc + backwards + heights
        return source + heights * self.is_fan_stack, ends


def draw(scene: Scene, view: int, is_2d: bool, ax: Any) -> Any:
    """Draws on `ax`, or on a new figure. Flat axes show the scan from above."""
    view_count = len(scene.vectors)
    if not (isinstance(view, int | np.integer) and -view_count <= view < view_count):
        raise ValueError(f"view must be the index of one of the {view_count} views, but is {view!r}")
    if ax is None:
        ax = _new_axes(is_2d)
    pen = _Pen(ax)
    _draw_volume(pen, scene)
    _draw_paths(pen, scene)
    _draw_view(pen, scene, view % view_count)
    if scene.has_axis:
        _draw_axis(pen)
    pen.finish()
    return ax


def _new_axes(is_2d: bool) -> Any:
    try:
        from matplotlib import pyplot
    except ModuleNotFoundError as error:
        error.add_note("plot needs Matplotlib, which the extra 'raysum[plot]' installs")
        raise
    return pyplot.figure(figsize=(7, 7), layout="constrained").add_subplot(projection=None if is_2d else "3d")


class _Pen:
    """Draws points of space on axes of two or three dimensions, and keeps them to set the limits by."""

    def __init__(self, ax: Any) -> None:
        self.ax = ax
        self.is_3d = ax.name == "3d"
        self.drawn = np.empty((0, 3))

    def draw(self, points: Array, style: str, color: str, label: str | None = None, **more: Any) -> None:
        self.drawn = np.vstack([self.drawn, points])
        self.ax.plot(*points.T[: 3 if self.is_3d else 2], style, color=color, label=label, **more)

    def segments(self, starts: Array, ends: Array, color: str, label: str, **more: Any) -> None:
        # A point that is not a number lifts the pen.
        points = np.stack([starts, ends, np.full_like(starts, np.nan)], axis=1)
        self.draw(points.reshape(-1, 3), "-", color, label, **more)

    def finish(self) -> None:
        self.ax.set(xlabel="x", ylabel="y")
        if self.is_3d:
            low = np.nanmin(self.drawn, axis=0)
            high = np.nanmax(self.drawn, axis=0)
            # All axes have one scale, and none is too short for its ticks.
            extent = np.maximum(high - low, 0.4 * (high - low).max())
            xlim, ylim, zlim = np.transpose([(low + high - extent) / 2, (low + high + extent) / 2])
            self.ax.set(xlim=xlim, ylim=ylim, zlim=zlim, zlabel="z")
            self.ax.set_box_aspect(extent, zoom=0.9)
            self.ax.locator_params(nbins=5)
        else:
            self.ax.set_aspect("equal", adjustable="datalim")
        self.ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0 if self.is_3d else -0.1), ncols=3, fontsize="small")


def _draw_volume(pen: _Pen, scene: Scene) -> None:
    corners = scene.corners()
    # The numbers of two corners on one edge differ in one bit.
    starts, ends = zip(
        *[(corner, corner | bit) for corner in range(8) for bit in (1, 2, 4) if not corner & bit], strict=True
    )
    pen.segments(corners[list(starts)], corners[list(ends)], "tab:green", "volume")


def _draw_paths(pen: _Pen, scene: Scene) -> None:
    cols, rows = (np.array(scene.detector)[:, None] - 1) / 2
    rays = np.array([scene.rays(view, cols, rows) for view in range(len(scene.vectors))])
    label = "where the beam comes from" if scene.is_parallel else "source path"
    pen.draw(rays[:, 0, 0], ".", "tab:red", label, markersize=3)
    pen.draw(rays[:, 1, 0], ".", "tab:blue", "path of the detector's middle", markersize=2, alpha=0.4)


def _draw_view(pen: _Pen, scene: Scene, view: int) -> None:
    right, top = np.array(scene.detector) - 0.5
    corner_cols = np.array([-0.5, right, right, -0.5, -0.5])
    corner_rows = np.array([-0.5, -0.5, top, top, -0.5])
    places = np.linspace(0, 4, 4 * (_EDGE_POINTS - 1) + 1)
    _, outline = scene.rays(view, np.interp(places, range(5), corner_cols), np.interp(places, range(5), corner_rows))
    starts, ends = scene.rays(view, corner_cols[:4], corner_rows[:4])
    _, first_cell = scene.rays(view, np.zeros(1), np.zeros(1))
    pen.segments(starts, ends, "tab:orange", "outermost rays", linewidth=0.8)
    if not scene.is_parallel:
        pen.draw(starts, "*", "tab:red", f"source in view {view}", markersize=12)
    pen.draw(outline, "-", "tab:blue", f"detector in view {view}", linewidth=2)
    pen.draw(first_cell, "s", "navy", "its first cell", markersize=5)


def _draw_axis(pen: _Pen) -> None:
    heights = [np.nanmin(pen.drawn[:, 2]), np.nanmax(pen.drawn[:, 2])]
    pen.draw(np.outer(heights, [0, 0, 1]), "-." if pen.is_3d else "+", "black", "rotation axis", linewidth=1)
