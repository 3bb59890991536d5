"""One scan, step by step: gate, associate, update, start. One call does it, as each costs microseconds."""

import numpy as np

from .._jit import kernel
from ._assignment import assign
from ._association import separately, share_out
from ._birth import pair, start
from ._clutter import look_up, remember
from ._gating import find_wild, gate
from ._grid import Index, sort_into_cells
from ._joint import marginals
from ._life import update
from ._records import FAST, GNN, Records
from ._reports import collect_fresh


@kernel(**FAST)
def follow(
    plots: Records,
    rows: Records,
    exact: int,
    tunings: Records,
    sensors: Records,
    tracks: Records,
    seeds: Records,
    cells: Records,
    forecasts: Records,
    claims: Records,
    edges: Records,
    walks: Records,
    index: Index,
    found: np.ndarray,
    reached: np.ndarray,
    sums: np.ndarray,
    classes: np.ndarray,
) -> int:
    """Fills `rows` with the updates, and returns their number.

    From `forecasts` on, the arguments are room to work in.
    """
    tuning, sensor = tunings[0], sensors[0]
    forecasts, claims = forecasts[: int(tuning.tracks)], claims[: len(plots)]
    sort_into_cells(plots, index)
    look_up(tuning, sensor, cells, plots, claims, walks)
    gate(tunings, sensors, tracks, forecasts, plots, claims, edges, index, found)
    if tuning.method < GNN:
        separately(tunings, forecasts, claims, edges)
    else:
        marginals(forecasts, claims, edges, sums, exact)
    if tuning.method == GNN:
        assign(forecasts, claims, edges, reached)
    share_out(tunings, forecasts, plots, claims, edges)
    if tuning.wild:
        find_wild(tunings, sensors, tracks, forecasts, plots, claims, index, found)
    update(tunings, sensors, tracks, forecasts, plots, claims, edges)
    count = collect_fresh(tracks[: len(forecasts)], rows)
    if tuning.births:
        pair(tunings, sensors, seeds, plots, claims, index, found, classes)
        count += start(tunings, sensors, tracks, seeds, plots, claims, rows[count:])
        count += collect_fresh(tracks[len(forecasts) : int(tuning.tracks)], rows[count:])
    remember(tuning, sensor, cells, plots, claims, walks)
    return count
