"""The two halves of a live source."""

from abc import ABC, abstractmethod

PATIENCE_S = 0.05
"""The longest that a source waits before it marks a silence, or looks for a signal to stop."""

BATCH_BYTES = 1 << 18
"""What has piled up is published together, up to about this much."""


class Feed(ABC):
    """A connection to an instrument. Any `OSError` closes it, and it is opened again."""

    datagrams = False
    """Whether each piece that is read is a whole packet."""

    @abstractmethod
    def open(self) -> None: ...

    @abstractmethod
    def read(self) -> list[bytes]:
        """What has arrived; nothing after `PATIENCE_S`. Raises `EOFError` if there will never be more."""

    @abstractmethod
    def close(self) -> None:
        """May be called at any time, and more than once."""

    def dropped(self) -> int:
        """Datagrams that were lost on this machine just before those of the last `read`."""
        return 0

    def in_mid_stream(self) -> bool:
        """Whether the instrument was already sending when the feed was opened."""
        return False


class Parser(ABC):
    """Turns bytes into blocks for an `Outlet`, and tells it of losses."""

    counts_losses = False
    """Whether the data are numbered, so that a loss shows by itself."""

    @abstractmethod
    def feed(self, pieces: list[bytes]) -> None: ...

    @abstractmethod
    def interrupt(self, cleanly: bool = False) -> None:
        """The input broke off, or ended `cleanly`. What comes next starts afresh."""

    def pending(self) -> int:
        """The last bytes fed that are not yet part of a block."""
        return 0

    def undone(self) -> int:
        """The last bytes fed that a successor has to read again."""
        return self.pending()

    def resume(self, head: bytes) -> None:  # noqa: B027
        """What comes next is from the middle of a file that starts with `head`."""

    def join_in_mid_stream(self) -> None:  # noqa: B027
        """What comes next may be the end of a line."""
