"""Which columns make curves, and which are their error bars."""

from ...kinds import _units
from ...kinds._kind import Kind

TIME = "time_s"
_MOST = 6


def curves(kind: Kind) -> dict[str, str | None]:
    """Each column of real numbers, with that of its standard deviation: `level_m` has `level_std_m`."""
    names = [name for name, shape in kind.outputs["estimates"].items() if shape == [float] and name != TIME]
    spreads = {name: "{}_std_{}".format(*_units.split(name)).rstrip("_") for name in names}
    drawn = [name for name in names if name not in spreads.values()][:_MOST]
    return {name: spreads[name] if spreads[name] in names else None for name in drawn}
