"""Waiting for the readers of a patient publisher, and giving up on them."""

import math
import time

import structlog

from ...protocols._patient import PatientPublisher
from .exits import Undelivered
from .part import Part

_PATIENCE_S = 30.0
"""For a subscriber to come back, when none is left."""
_PATIENCE_FOR_STATE_S = 600.0
"""For a node with checkpoints, which may have to compile before it resumes."""
_PARTING_S = 3.0
_POLL_S = 0.05


def await_room(publisher: PatientPublisher, part: Part, gives_up: bool = False) -> bool:
    """Wait until more may be sent. False if the part is told to stop."""
    alone_since_s = time.monotonic()
    while not publisher.has_room(_POLL_S):
        part.beat()
        if part.stop.is_set():
            return False
        if not gives_up or publisher.has_audience:
            alone_since_s = time.monotonic()
        elif time.monotonic() - alone_since_s > _patience_s(publisher, _PATIENCE_S):
            raise Undelivered("Its subscribers left before the end of the stream, and none came back.")
    return not part.stop.is_set()


def finish(publisher: PatientPublisher, part: Part, linger_s: float, waits: bool = True) -> None:
    """After a stream's last message: stay until it is delivered, and for `linger_s` at least."""
    started_s = alone_since_s = time.monotonic()
    told = False
    while not part.stop.is_set():
        part.beat()
        owed, now = publisher.owed(), time.monotonic()
        if any(reader.peer if reader else publisher.has_audience for reader in owed):
            alone_since_s = now
            if not told and now - started_s > _PARTING_S:
                told = True
                structlog.get_logger().info("waiting for subscribers to finish")
        elif any(reader is None or reader.role == "keeping" for reader in owed):
            if now - alone_since_s > _patience_s(publisher, _PATIENCE_S if waits else linger_s):
                raise Undelivered("A subscriber left before the end of the stream, and did not come back.")
        elif now - started_s >= linger_s:
            if owed:
                structlog.get_logger().warning("subscribers left before the end", count=len(owed))
            break
        part.stop.wait(_POLL_S)
    if not part_from(publisher, part):
        raise Undelivered("It was stopped before its subscribers had all that it had read.")


def part_from(publisher: PatientPublisher, part: Part) -> bool:
    """Close, once what is on its way has arrived; after a stop, within seconds. False if it has not."""
    deadline = math.inf

    def keep_waiting() -> bool:
        nonlocal deadline
        part.beat()
        if part.stop.is_set():
            deadline = min(deadline, time.monotonic() + _PARTING_S)
        return time.monotonic() < deadline

    while (owed := publisher.owed(only_in_transit=True)) and part.stop.is_set() and keep_waiting():
        if not any(reader.peer if reader else publisher.has_audience for reader in owed):
            break
        time.sleep(_POLL_S / 10)
    arrived = not any(reader is None or reader.peer for reader in owed)
    return publisher.flush(keep_waiting) and arrived


def _patience_s(publisher: PatientPublisher, otherwise_s: float) -> float:
    awaited = any(reader and reader.role == "keeping" for reader in publisher.owed())
    return _PATIENCE_FOR_STATE_S if awaited else otherwise_s
