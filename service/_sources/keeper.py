"""For a source that can wait: stores its messages together with its place in the input."""

import time

from ...protocols._patient import PatientPublisher
from .._running import delivery
from .._running.part import Part
from .base import BATCH_BYTES, PATIENCE_S
from .bookmark import Bookmark
from .outlet import Outlet


class Keeper:
    """A pipe has no `bookmark`, so what it gave is lost unless it is delivered."""

    def __init__(
        self, part: Part, publisher: PatientPublisher, outlet: Outlet, bookmark: Bookmark | None
    ) -> None:
        self.publisher, self.bookmark = publisher, bookmark
        self.marks = bookmark.marks if bookmark else {}
        self._part, self._outlet = part, outlet
        self._committed_s = 0.0
        outlet.resume(*publisher.outbox.state.get("silence", (None, 0.0)))

    def commit(self) -> None:
        """Call it only where `marks` describes all that has been sent."""
        self._committed_s = time.monotonic()
        self.publisher.commit(files=dict(self.marks), silence=[self._outlet.last, self._outlet.silent_s])
        if self.bookmark:
            self.bookmark.update(self.publisher)

    def keep_up(self) -> bool:
        """Within a long file: commit now and then, and wait for subscribers. False if told to stop."""
        if self.publisher.staged_bytes < BATCH_BYTES and time.monotonic() - self._committed_s < PATIENCE_S:
            return not self._part.stop.is_set()
        self.commit()
        return delivery.await_room(self.publisher, self._part)

    def all_delivered(self) -> bool:
        """Whether everything has been delivered, and a successor would know it."""
        self.commit()
        if self.publisher.delivered_to() < self.publisher.outbox.end:
            return False
        self.publisher.save()
        return True

    def close(self, linger_s: float) -> None:
        self.commit()
        if self.bookmark is None:
            return delivery.finish(self.publisher, self._part, linger_s)
        delivery.part_from(self.publisher, self._part)
        self.bookmark.close(self.publisher)
