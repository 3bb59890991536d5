"""The statuses with which a command ends."""

BAD_INPUT = 2
UNDELIVERED = 3


class Undelivered(Exception):
    """A stream that cannot be read again did not reach its subscribers whole."""
