"""Checks a source's settings, puts it together and runs it."""

import contextlib
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ...protocols import InputError
from ...protocols._formats import text
from ...protocols._formats.asterix import capture, is_asterix
from ...protocols._outbox import TEMPORARY, Outbox
from .. import _kinds
from .._files.merging import check_mergeable
from .._files.reading import FileSettings
from .._running import delivery, pacing
from .._running.part import LinkSettings, Part
from ..kinds import _settings
from ..kinds._adapter import Adapter
from . import address as addresses
from . import bookmark as bookmarks
from .asterix import AsterixParser
from .base import PATIENCE_S, Feed, Parser
from .folder import Folder, finished_files
from .gnuradio import GnuRadioFeed, GnuRadioParser
from .keeper import Keeper
from .live import Live
from .local import SerialPort, StandardInput
from .network import TcpClient, TcpServer, Udp
from .outlet import Outlet
from .raw import RawParser, sample_type
from .settings import SourceSettings
from .several import Several, SharedOutlet
from .tail import Tail
from .text import TextParser

_ONLY_FOR = {"baud": ("serial",), "settle_s": ("file", "folder"), "bookmark": ("file", "folder")}
_LINGER_S = 3.0
"""After the end of standard input, subscribers may still ask for replays."""


@dataclass(frozen=True)
class Source:
    kind: Adapter
    url: str
    address: addresses.Address
    settings: _settings.Settings
    reading: FileSettings
    own: SourceSettings
    link: LinkSettings
    others: "tuple[Source, ...]" = ()
    """Further feeds of the same stream."""

    @classmethod
    def checked(cls, name: str, url: str, values: Mapping[str, Any], more: Sequence[str] = ()) -> "Source":
        """Opens nothing."""
        kind = _kinds.load(name)
        groups = _settings.split(values, kind.settings, FileSettings, SourceSettings, LinkSettings)
        source = cls(
            kind,
            url,
            addresses.parse(url),
            *groups,
            others=tuple(cls.checked(name, each, values) for each in more),
        )
        if problem := source._problem():
            raise InputError(problem)
        return source

    @property
    def format(self) -> str:
        scheme = self.address.scheme
        if self.own.format:
            return self.own.format
        if self.reading.dtype or scheme == "gnuradio":
            return "raw"
        return "asterix" if self.kind.takes_asterix and scheme == "udp" else "text"

    def ignored(self) -> list[str]:
        """A sentence for each setting that was given and does nothing here."""
        given = self.own.model_fields_set | self.reading.model_fields_set
        unused = [
            f"The setting {key} does nothing here: it is for {' and '.join(schemes)} sources."
            for key, schemes in _ONLY_FOR.items()
            if key in given and self.address.scheme not in schemes
        ]
        if self.format != "raw":
            raw = sorted(given & {"byte_order", "channels", "header_bytes"})
            unused += [f"The setting {key} does nothing without dtype. Set that too." for key in raw]
        return _settings.misplaced(self.settings, "source") + unused

    def run(self, publish: str, stream: str) -> None:
        prefix, scheme = pacing.prefix_of(self.kind.name, stream), self.address.scheme
        with Part("source", self.link) as part:
            part.warn_ignored(self.ignored())
            # Files and pipes lose nothing by waiting, so they go at the pace of their subscribers.
            bookmark = None
            if scheme in ("file", "folder"):
                default = bookmarks.default_path(self.kind.name, stream, self.address.path)
                bookmark = bookmarks.Bookmark(self.own.bookmark or default)
            if bookmark or scheme == "stdin":
                outbox = bookmark.outbox if bookmark else Outbox(TEMPORARY)
                publisher = part.patient_publisher(publish, prefix, outbox, waits=True)
                outlet = Outlet(self.kind, self.settings, stream, publisher, part.metrics)
                keeper = Keeper(part, publisher, outlet, bookmark)
            else:
                sort = SharedOutlet if self.others else Outlet
                outlet = sort(self.kind, self.settings, stream, part.publisher(publish), part.metrics)
                outlet.publisher.marks_silences, keeper = True, None
            if isinstance(outlet, SharedOutlet):
                loop = Several(outlet, [partial(each._live, part) for each in (self, *self.others)])
            else:
                loop = self._files(part, outlet, keeper) if keeper and bookmark else self._live(part, outlet)
            part.ready(kind=self.kind.name, stream=stream, url=self.url, publish=publish)
            try:
                with contextlib.closing(loop):
                    ended = self._follow(part, outlet, loop.turn, keeper)
            finally:
                outlet.tell(everything=True)
            if keeper:
                keeper.close(_LINGER_S if ended else 0.0)
            outlet.log.info("published", samples=outlet.samples)

    def _follow(self, part: Part, outlet: Outlet, turn: Callable[[], bool], keeper: Keeper | None) -> bool:
        """Until the part is stopped, or with True until the input ends."""
        while not part.stop.is_set() and (keeper is None or delivery.await_room(keeper.publisher, part)):
            started_s = time.monotonic()
            try:
                busy = turn()
            except EOFError:
                if not outlet.samples:
                    raise InputError(
                        f"Standard input ended with no samples in format {self.format}."
                    ) from None
                outlet.end()
                return True
            if not busy:
                # A turn that took longer was held up, and input may have come meanwhile.
                outlet.found_nothing(min(time.monotonic(), started_s + PATIENCE_S))
            if keeper:
                keeper.commit()
            outlet.tell()
            part.beat()
        return False

    def _problem(self) -> str | None:
        own, reading, scheme = self.own, self.reading, self.address.scheme
        if self.others:
            check_mergeable(self.kind, "feed")
            if any(each.address.scheme in ("file", "folder", "stdin") for each in (self, *self.others)):
                return "Several feeds must be sockets or serial ports. For files, use `samplewise process`."
        packets = own.packet_bytes or own.counter_bytes
        if scheme in ("gnuradio", "folder") and (own.format or packets):
            return f"format, packet_bytes and counter_bytes do not apply to {scheme}://. Leave them out."
        if scheme == "gnuradio":
            return (
                "GNU Radio's frames have no header to skip. Leave header_bytes out."
                if reading.header_bytes
                else None
            )
        if self.format == "asterix" and not self.kind.takes_asterix:
            return f"The kind {self.kind.name} takes no ASTERIX. Choose format=text or format=raw."
        if not reading.dtype and (self.format == "raw" or packets):
            return "Raw samples need their type, as in --set dtype=int16."
        if reading.dtype and self.format != "raw":
            return f"dtype is for raw samples, but format is {self.format}. Leave one of them out."
        if own.counter_bytes and (end := own.counter_offset_bytes + own.counter_bytes) > reading.header_bytes:
            return f"The counter lies in the header, so header_bytes must be at least {end}."
        if own.counter_bytes and not own.packet_bytes and scheme != "udp":
            return "A stream does not show where its packets end. Give their size with --set packet_bytes=."
        row = sample_type(reading).itemsize * reading.channels
        if own.packet_bytes and ((body := own.packet_bytes - reading.header_bytes) <= 0 or body % row):
            return f"packet_bytes less header_bytes is {body}, which is not whole rows of {row} bytes."
        return None

    def _live(self, part: Part, outlet: Outlet) -> Live:
        feed = self._feed()
        parser = self._parser(outlet, self.format, feed.datagrams)
        return Live(part, outlet, feed, parser, listens=self.address.scheme in ("udp", "tcp-listen"))

    def _files(self, part: Part, outlet: Outlet, keeper: Keeper) -> Tail | Folder:
        assert keeper.bookmark
        address, path, settle_s = self.address, self.address.path, self.own.settle_s
        place = keeper.bookmark.path
        whole = partial(Folder, part, outlet, reading=self.reading, settle_s=settle_s, keeper=keeper)
        if address.scheme == "folder":
            return whole(path, partial(finished_files, path, address.options.get("pattern", "*"), place))

        def choose() -> Parser | Folder:
            found = self._file_format()
            return (
                self._parser(outlet, found, datagrams=False) if found else whole(path.parent, lambda: [path])
            )

        return Tail(part, outlet, path, choose, settle_s, keeper.marks)

    def _file_format(self) -> str | None:
        """How to parse a growing file's bytes; None if only a reader of whole files knows them."""
        path = self.address.path
        if self.own.format or self.reading.dtype:
            return self.format
        with open(path, "rb") as file:
            start = file.read(12)
        if self.kind.takes_asterix and is_asterix(path):
            return None if capture.is_capture(start) or start.startswith(b"\x1f\x8b") else "asterix"
        plain = text.head(path, self.reading.encoding) and self.kind.read(path, self.settings) is None
        return "text" if plain else None

    def _feed(self) -> Feed:
        if self.address.scheme == "stdin":
            return StandardInput()
        if self.address.scheme == "serial":
            return SerialPort(self.address, self.own.baud)
        feeds = {"udp": Udp, "tcp": TcpClient, "tcp-listen": TcpServer, "gnuradio": GnuRadioFeed}
        return feeds[self.address.scheme](self.address)

    def _parser(self, outlet: Outlet, form: str, datagrams: bool) -> Parser:
        if self.address.scheme == "gnuradio":
            return GnuRadioParser(
                outlet, self.reading, may_drop=self.address.options.get("sink", "pub") == "pub"
            )
        if form == "asterix":
            return AsterixParser(outlet, datagrams)
        if form == "raw":
            return RawParser(outlet, self.reading, self.own, datagrams)
        return TextParser(outlet, self.reading, datagrams)
