"""Which stream is served next: the one that has had the least of the node's time."""

import heapq
import itertools

from .stream import Stream

_WORTH_A_THREAD_S = 0.0005
_ALIKE = 4.0


class Turns:
    """Equal turns would let one stream's long slices starve another's many short messages."""

    def __init__(self) -> None:
        self.line: list[tuple[float, int, Stream]] = []
        self._served_s: dict[Stream, float] = {}
        self._lined_up: set[Stream] = set()
        self._least_s = 0.0
        self._order = itertools.count()

    def join(self, stream: Stream) -> None:
        if stream not in self._lined_up:
            self._lined_up.add(stream)
            # Time spent idle earns no credit.
            served_s = max(self._served_s.get(stream, 0.0), self._least_s)
            heapq.heappush(self.line, (served_s, next(self._order), stream))

    def next(self) -> Stream:
        self._least_s, _, stream = heapq.heappop(self.line)
        self._lined_up.remove(stream)
        self._served_s[stream] = self._least_s
        return stream

    def next_beside(self, first: Stream) -> Stream | None:
        """The next stream, if its turn is worth a thread and about as long as that of the first."""
        shorter_s, longer_s = sorted((first.feed_s, self.line[0][2].feed_s)) if self.line else (0.0, 0.0)
        return self.next() if shorter_s > max(_WORTH_A_THREAD_S, longer_s / _ALIKE) else None

    def charge(self, stream: Stream, seconds: float) -> None:
        self._served_s[stream] = self._served_s.get(stream, self._least_s) + seconds
        if stream.busy:
            self.join(stream)

    def forget(self, stream: Stream) -> None:
        self._served_s.pop(stream, None)
