"""A square grid over one scan's plots, about one plot a cell, so that a gate looks at few of them."""

import math
from typing import Any

import numpy as np

from .._jit import kernel, step
from ._records import FAST, Record, Records

MAX_TRIED = 2000
"""The most plots that one track looks at. It bounds the time of a scan whose plots are all in one place."""


@kernel(**FAST)
def sort_into_cells(plots: Records, grids: Records, starts: np.ndarray, order: np.ndarray) -> None:
    """Afterwards `order[starts[c]:starts[c + 1]]` are the plots of cell `c`. Cells run row by row."""
    grid, count = grids[0], len(plots)
    west = south = east = north = 0.0
    for j in range(count):
        x, y = plots[j].x, plots[j].y
        west, east = (min(west, x), max(east, x)) if j else (x, x)
        south, north = (min(south, y), max(north, y)) if j else (y, y)
    width, height = east - west, north - south
    size = max(math.sqrt(width * height / (count + 1)), (width + height) / (count + 1)) + 1e-30
    grid.x, grid.y, grid.scale = west, south, 1.0 / size
    grid.columns, grid.rows = int(width / size) + 1, int(height / size) + 1
    cells = grid.columns * grid.rows
    for cell in range(cells + 2):
        starts[cell] = 0
    for j in range(count):
        column, row = cell_of(grid, plots[j].x, plots[j].y)
        starts[row * grid.columns + column + 2] += 1
    for cell in range(cells):
        starts[cell + 2] += starts[cell + 1]
    for j in range(count):
        column, row = cell_of(grid, plots[j].x, plots[j].y)
        cell = row * grid.columns + column + 1
        order[starts[cell]] = j
        starts[cell] += 1


@step(**FAST)
def cell_of(grid: Record, x: float, y: float) -> tuple[int, int]:
    """The column and row of the nearest cell. NaN gives the first."""
    column, row = (x - grid.x) * grid.scale, (y - grid.y) * grid.scale
    return (
        int(min(column, grid.columns - 1.0)) if column > 0.0 else 0,
        int(min(row, grid.rows - 1.0)) if row > 0.0 else 0,
    )


@step(**FAST)
def strip(grid: Record, starts: Any, row: int, left: int, right: int, tried: int) -> tuple[int, int]:
    """The part of `order` for some cells of a row, for a search that has `tried` so many plots already."""
    first = starts[row * grid.columns + left]
    return first, min(starts[row * grid.columns + right + 1], first + MAX_TRIED - tried)
