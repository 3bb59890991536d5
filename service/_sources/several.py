"""Several live feeds in one source. Each is read by a thread, and all are published as one stream."""

import contextlib
import queue
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, cast

from .._files.merging import FEED
from ..kinds._contract import Block
from .base import PATIENCE_S
from .live import Live
from .outlet import Outlet

_MOST_WAITING = 256
"""Beyond so many blocks the threads wait, and the system's buffers fill as they do for a single feed."""

Call = tuple[int, Callable[[], None]]


class SharedOutlet(Outlet):
    """Says in each block which feed it is from."""

    feed = 0

    def block(self, block: Block, what: str = "samples") -> None:
        super().block({**block, FEED: self.feed} if what == "samples" else block, what)


class _Branch:
    """The outlet as one feed's thread has it. What would publish is left to the source's own thread."""

    def __init__(self, outlet: Outlet, number: int, calls: "queue.Queue[Call]", heard: set[int]) -> None:
        self._outlet, self._number, self._calls, self._heard = outlet, number, calls, heard
        self.log, self.connected = outlet.log.bind(feed=number), self

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._outlet, name)
        if name not in ("block", "table", "lost", "skipped"):
            return found
        return lambda *given, **named: self._calls.put((self._number, partial(found, *given, **named)))

    def set(self, connected: int) -> None:
        """The source counts as connected while any feed is heard."""
        (self._heard.add if connected else self._heard.discard)(self._number)
        self._outlet.connected.set(bool(self._heard))


class Several:
    def __init__(self, outlet: SharedOutlet, makers: Sequence[Callable[[Outlet], Live]]) -> None:
        self._outlet, self._closing = outlet, threading.Event()
        self._calls: queue.Queue[Call] = queue.Queue(_MOST_WAITING)
        heard: set[int] = set()
        with contextlib.ExitStack() as opened:
            branches = (cast(Outlet, _Branch(outlet, k + 1, self._calls, heard)) for k in range(len(makers)))
            loops = [
                opened.enter_context(contextlib.closing(make(each)))
                for make, each in zip(makers, branches, strict=True)
            ]
            opened.pop_all()
        self._threads = [threading.Thread(target=self._follow, args=(loop,), daemon=True) for loop in loops]
        for thread in self._threads:
            thread.start()

    def _follow(self, loop: Live) -> None:
        try:
            with contextlib.closing(loop):
                while not self._closing.is_set():
                    loop.turn()
        except Exception as error:
            self._calls.put((0, partial(_fail, error)))

    def turn(self) -> bool:
        try:
            self._outlet.feed, call = self._calls.get(timeout=PATIENCE_S)
        except queue.Empty:
            return False
        call()
        return True

    def close(self) -> None:
        """What the feeds have read is still published."""
        self._closing.set()
        while any(thread.is_alive() for thread in self._threads) or not self._calls.empty():
            self.turn()


def _fail(error: Exception) -> None:
    raise error
