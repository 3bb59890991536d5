"""The two subscriptions that fill the board.

Pictures are taken newest first, with no backlog. A view that needs every message, such as a time-height
image of soundings, gets them in full from the node's history.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from ...protocols import Subscriber
from .._running.part import LinkSettings, Part
from .board import Board
from .catalogue import entries

_WAIT_S = 0.1


def _is_whole(topic: str) -> bool:
    entry = entries().get(topic.partition("/")[0])
    return entry is not None and entry.view.whole and topic.rpartition("/")[2] in entry.view.topics


def run(board: Board, inputs: list[str], part: Part, link: LinkSettings, url: str) -> None:
    """Until the part is stopped."""
    newest = part.subscriber(inputs, latest=True, _share=lambda t: board.wants(t) and not _is_whole(t))

    prefixes = [f"{name}/" for name, entry in entries().items() if entry.view.whole]

    def chores() -> None:
        board.inputs = part._inputs()
        part.beat()

    # The part's metrics list each input once, so the second subscriber is not one of its own.
    with (
        Subscriber(inputs, topics=prefixes, keys=link.load_keys(), _share=_is_whole) as whole,
        ThreadPoolExecutor(1, "whole") as pool,
    ):
        board.inputs = part._inputs()
        other = pool.submit(_pump, whole, board, part.stop, lambda: None)
        part.ready(url=url, inputs=inputs)
        _pump(newest, board, part.stop, chores)
        other.result()


def _pump(subscriber: Subscriber, board: Board, stop: threading.Event, chores: Callable[[], None]) -> None:
    try:
        while not stop.is_set():
            if event := subscriber.receive(_WAIT_S):
                board.accept(event, time.monotonic())
            chores()
    finally:
        stop.set()
