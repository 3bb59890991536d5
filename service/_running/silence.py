"""When a silence is marked. Estimators have no clock, so these marks are all that they learn of it."""

_FIRST_S = 0.05
_LONGEST_STEP_S = 60.0


def next_mark_s(last_s: float) -> float:
    """The marks double up to a second. They then come each second, or each sixteenth of the silence."""
    return max(_FIRST_S, last_s + min(last_s, max(1.0, last_s / 16), _LONGEST_STEP_S))
