"""The URL of a source."""

import ipaddress
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from ...protocols import InputError
from ..kinds._settings import suggestion

_OPTIONS: dict[str, dict[str, tuple[str, str]]] = {
    "udp": {"interface": (r".+", "the name or address of a network interface")},
    "tcp": {},
    "tcp-listen": {},
    "serial": {"frame": (r"[5-8][NEO][12]", "data bits, parity and stop bits, such as 8N1 or 7E2")},
    "gnuradio": {"sink": (r"pub|push|rep", "pub, push or rep")},
    "file": {},
    "folder": {"pattern": (r"(\*\*/)?(?!/)(?!.*(\*\*|\.\.)).+", "file names such as *.sdr or **/*.sdr")},
}
"""Each scheme's options, with the values that they take."""

FORMS = (
    "udp://HOST:PORT, tcp://HOST:PORT, tcp-listen://HOST:PORT, serial://DEVICE, gnuradio://HOST:PORT, "
    "file://PATH, folder://PATH, or - for standard input"
)


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str = ""
    port: int = 0
    path: Path = Path()
    options: dict[str, str] = field(default_factory=dict)

    @property
    def multicast(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_multicast
        except ValueError:
            return False


def parse(url: str) -> Address:
    if url == "-":
        return Address("stdin")
    scheme, marked, rest = url.partition("://")
    if not marked or scheme not in _OPTIONS:
        hint = f" {suggestion(scheme, _OPTIONS)}" if marked else ""
        raise InputError(f"{url!r} is not the URL of a source.{hint} The forms: {FORMS}.")
    place, _, query = rest.partition("?")
    options = dict(_option(scheme, pair) for pair in query.split("&") if pair)
    if scheme in ("serial", "file", "folder"):
        if not place or "\0" in place:
            raise InputError(
                f"{url!r} has no path. Write {scheme}:///absolute/path or {scheme}://relative/path."
            )
        return Address(scheme, path=Path(place).expanduser(), options=options)
    address = Address(scheme, *_host_and_port(scheme, place), options=options)
    if "interface" in options and not address.multicast:
        raise InputError(
            f"{url!r}: interface is for multicast. To listen on one interface, make its address the host."
        )
    return address


def _option(scheme: str, pair: str) -> tuple[str, str]:
    key, _, value = pair.partition("=")
    if key not in _OPTIONS[scheme]:
        known = ", ".join(_OPTIONS[scheme]) or "none"
        raise InputError(f"{scheme}:// has no option {key!r} (its options: {known}). Settings go in --set.")
    pattern, meaning = _OPTIONS[scheme][key]
    if not re.fullmatch(pattern, value):
        raise InputError(f"In the URL, {key} is {value!r}; it must be {meaning}.")
    return key, value


def _host_and_port(scheme: str, place: str) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{place}")
        host, port, extra = parts.hostname, parts.port, parts.path.strip("/")
        (host or "").encode("idna")
    except ValueError:
        host = port = extra = None
    if not host or not port or extra or host == "*":
        fix = " The host 0.0.0.0 listens on every interface." if scheme in ("udp", "tcp-listen") else ""
        raise InputError(f"{scheme}://{place} needs a host and a port, as in {scheme}://127.0.0.1:5000.{fix}")
    return host, port
