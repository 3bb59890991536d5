"""Liveness, readiness and Prometheus metrics over HTTP."""

import contextlib
import socket
import threading
from collections.abc import Callable, Iterator
from http.server import BaseHTTPRequestHandler, HTTPServer
from socketserver import TCPServer, ThreadingMixIn
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from ...protocols import InputError


def address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or not 0 < int(port) < 65536:
        raise InputError(f"health={text} is not an address. Write PORT or HOST:PORT")
    return host.strip("[]") or "127.0.0.1", int(port)


class _Server(ThreadingMixIn, HTTPServer):
    daemon_threads = True

    def __init__(self, place: tuple[str, int], handler: type[BaseHTTPRequestHandler]) -> None:
        families = {found[0] for found in socket.getaddrinfo(*place, type=socket.SOCK_STREAM)}
        self.address_family = socket.AF_INET if socket.AF_INET in families else socket.AF_INET6
        super().__init__(place, handler)

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's own would wait for a reverse name look-up.

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A prober that hangs up early is not worth a traceback."""


@contextlib.contextmanager
def serving(
    where: str, alive: Callable[[], bool], ready: Callable[[], bool], metrics: CollectorRegistry
) -> Iterator[None]:
    probes = {"/healthz": alive, "/readyz": ready}

    class Handler(BaseHTTPRequestHandler):
        timeout = 5

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                self._answer(200, generate_latest(metrics), CONTENT_TYPE_LATEST)
            elif path not in probes:
                self._answer(404, b"Try /healthz, /readyz or /metrics.\n")
            elif probes[path]():
                self._answer(200, b"ok\n")
            else:
                self._answer(503, b"not ok\n")

        def _answer(self, status: int, body: bytes, content_type: str = "text/plain") -> None:
            self.send_response(status)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: Any) -> None:
            """Probes come every few seconds; they are not logged."""

    try:
        server = _Server(address(where), Handler)
    except OSError as error:
        raise InputError(
            f"Cannot serve health on {where}: {error.strerror}. Choose another address."
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.2,), daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
