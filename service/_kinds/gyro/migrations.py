"""Brings states that earlier releases saved up to date. The old layouts are frozen here."""

import json
import math
from typing import Any

import numpy as np

from .settings import GyroSettings

State = dict[str, Any]
_USUAL = (
    "opened ongoing windows still root root_square jump previous absent alarm steady quiet frozen "
    "block run last_block earlier_block steps step_squares step step_at"
)
_SUBJECTS = {
    "gaps": "gaps",
    "samples missing in gaps": "missing_samples",
    "rows put back in order": "reordered",
    "duplicates dropped": "duplicates",
    "rows dropped as too late": "late",
    "wild timestamps ignored": "bad_stamps",
    "breaks of unknown length": "breaks",
    "blank or absurd values": "blank",
}


def from_version_1(old: State, settings: GyroSettings) -> State:
    layout, timing, faults, told, depth = json.loads(old["facts"].tobytes())
    if depth != settings.depth:
        raise ValueError(f"it was made with depth={depth}")
    if settings.start_s or settings.stop_s:
        raise ValueError("it was made without start_s and stop_s")
    new: State = {
        "@notices.told": {_SUBJECTS.get(words, words): count for words, count in told.items()},
        **{"layout": layout, "timeline": None, "running": timing is not None, "chain": None},
        **{"rate_hz": 0.0, "reported": 0, "instance": settings.instance, "silent_s": 0.0, "lull_s": 0.0},
    }
    if layout is None:
        return new
    count, due = old["analysis.marks"].tolist() if timing else (0, 0)
    channels = len(old["analysis.screen.tally"]) if timing else 0
    if timing:
        timed_by_first = timing[2] is not None and layout[5][timing[2]] == layout[0][0]
        timing = [*timing, list(range(timed_by_first, layout[4])), 0.0]
    timeline = {
        **{"rows": count, "counter.last": 0.0, "counter.highest": 0.0, "counter.added": 0.0},
        "opening": np.vstack([old["held_values"], old["held_times"]]),
        "previous": old.get("previous", np.zeros((channels, 0))),
        **{"settled": timing, "clock": None, "faults": faults, "count": count, "due": due},
    }
    if "clock.tally" in old:
        timeline["clock.state"] = old["clock.tally"]
        timeline["clock.waiting"] = np.vstack([old["clock.times"], old["clock.values"]])
    new |= _under("timeline.", timeline)
    if timing:
        new |= _under("chain.", _chain(old, count, timing[0])) | {"rate_hz": float(old["analysis.rate_hz"])}
    return new


def _chain(old: State, count: int, rate_hz: float) -> State:
    origin, oldest, emitted = old["analysis.split.marks"].tolist()
    depths, kept = old["analysis.split.depths"].tolist(), old["analysis.split.held"]
    split = {"depths": depths, "origin": origin, "oldest": oldest, "emitted": emitted, "kept": kept}
    for axis in range(len(depths)):
        split |= _under(f"sums.{axis}.allan.", _allan(old, f"analysis.split.{axis}."))
        split |= _under(f"sums.{axis}.", {"waiting": np.zeros((2, 0)), "position": 0, "first": 0})
    tally = old["analysis.screen.tally"]
    spectrum = {  # Version 1 kept none, so it starts here.
        "recent": np.zeros((7, len(tally), 1024)),
        **{"fills": np.zeros(7, np.int64), "counts": np.zeros(7, np.int64)},
        **{"power": np.zeros((len(tally), 7, 513)), "weights": np.zeros((len(tally), 7, 2))},
    }
    window = 1 << min(max(round(math.log2(rate_hz / 3)), 4), 12)
    return {
        "thermal": None,
        **_under("screen.", _screen(tally) | {"taken": count, "passed": origin + oldest + kept.shape[2]}),
        **_under("bias.filters.", _bias(old["analysis.bias.filter"], window)),
        **_under("allan.", _allan(old, "analysis.allan.")),
        **_under("spectrum.", spectrum),
        **_under("split.", split),
    }


def _screen(tally: np.ndarray) -> State:
    channels = len(tally)
    usual = {name: np.zeros(channels) for name in _USUAL.split()}
    # A bump that version 1 saw is in its sums for good, so the verdict on it stays.
    windows, lively, _, _, power, peak, peak_at = tally[:, 8:15].T
    with np.errstate(all="ignore"):
        louder = peak * (windows - 1) / (power - peak)
    bumped = (windows >= 4) & (lively >= 0.8 * windows) & (louder > 15) & np.isfinite(louder)
    usual |= {"bump": np.sqrt(np.where(bumped, louder, 0)), "bump_at": peak_at}
    usual |= {"level": np.full(channels, np.nan)}
    counts = dict(zip(("missing", "holes", "log_lengths", "run"), tally[:, 4:8].T, strict=True))
    return {
        **_under("tally.", counts | {"offset": tally[:, 0]}),
        **_under("usual.", usual),
        **{"waiting": np.zeros((channels, 0)), "opening": np.zeros((0, channels, 3))},
        **{"judged": 0, "events": [], "stretches": [], "left_out": 0},
    }


def _bias(filters: np.ndarray, window: int) -> State:
    angle, bias, p_aa, p_ab, p_bb, reading, white, walk, flicker = filters.T
    state, decay, drive = np.zeros((3, len(filters), 4))
    covariance = np.zeros((len(filters), 4, 4))
    state[:, 0], state[:, 1], decay[:, 1], drive[:, 1] = angle, bias, 1, walk * window
    covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1] = p_aa, p_ab, p_bb
    arrays = {"state": state, "covariance": covariance, "decay": decay, "drive": drive}
    return arrays | {"reading": reading, "white": white, "flicker": flicker}


def _allan(old: State, prefix: str) -> State:
    count, complete = old[f"{prefix}marks"].tolist()
    phases, losses, sums, marks = (
        [old[f"{prefix}{index}.{name}"] for index in range(count)]
        for name in ("phase", "lost", "sums", "marks")
    )
    fill, (done, passed, holes) = np.array([each.shape[1] for each in phases]), np.array(marks).T
    losses = [lost if lost.size else np.zeros_like(phase) for lost, phase in zip(losses, phases, strict=True)]
    changes = np.diff(np.hstack(losses), prepend=0)
    return {
        **{"plan": [count, *old[f"{prefix}wanted"].tolist()], "complete": bool(complete)},
        "length": int(fill @ 4 ** np.arange(count)),
        "sums": np.array([np.pad(each, ((0, 0), (0, 32 - each.shape[1]), (0, 0))) for each in sums]),
        **_under("marks.", {"fill": fill, "done": done, "passed": passed, "tiles": 0 * fill, "holes": holes}),
        "phases": np.hstack(phases),
        "losses": np.array([*np.nonzero(changes), changes[changes != 0]]),
    }


def _under(prefix: str, state: State) -> State:
    return {prefix + key: value for key, value in state.items()}
