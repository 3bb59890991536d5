"""The web server, on a thread of its own: the page, its scripts, the list of streams and the WebSocket."""

import asyncio
import contextlib
import importlib.util
import logging
import os
import socket
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError

from ...protocols import InputError
from ...protocols._wire import to_json
from . import catalogue
from .access import Access
from .board import Board
from .feed import Feed

MAX_BROWSERS = 64
_PAGE = Path(__file__).parent / "page"
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = {
    # Bokeh writes styles into its elements and draws icons from data addresses. Scripts come only from here.
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
        "base-uri 'none'; form-action 'self'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}
_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class _Site:
    def __init__(self, board: Board, access: Access) -> None:
        self._board, self._access = board, access
        self._assets = {path.name: path for path in _PAGE.iterdir() if path.suffix in _TYPES} | _bokeh()
        self._assets |= catalogue.scripts()
        self._made = {"kinds.js": catalogue.index(), "kinds.css": catalogue.styles()}
        self._browsers: list[web.Request] = []

    def application(self) -> web.Application:
        app = web.Application(middlewares=[self._guard])
        app.router.add_get("/", self._page)
        app.router.add_get("/api/streams", self._streams)
        app.router.add_get("/ws", self._socket)
        app.router.add_get("/assets/{name}", self._asset)
        app.on_response_prepare.append(self._add_headers)
        app.on_shutdown.append(self._hang_up)
        return app

    @web.middleware
    async def _guard(self, request: web.Request, handler: _Handler) -> web.StreamResponse:
        if refusal := self._access.refusal(request):
            return web.Response(status=403, text=refusal + "\n")
        if "name" in request.match_info or self._access.admits(request):  # Assets hold no data.
            return await handler(request)
        if request.path == "/":
            response = _html("token.html", 401)
        else:
            response = web.Response(status=401, text="Send the header `Authorization: Bearer TOKEN`.\n")
        response.headers["WWW-Authenticate"] = "Bearer"
        return response

    async def _page(self, request: web.Request) -> web.StreamResponse:
        response = _html("index.html", 200)
        self._access.remember(response)
        return response

    async def _streams(self, request: web.Request) -> web.StreamResponse:
        return web.json_response(self._board.listing(time.monotonic()), dumps=to_json)

    async def _asset(self, request: web.Request) -> web.StreamResponse:
        name = request.match_info["name"]
        if name in self._made:
            return web.Response(text=self._made[name], content_type=_TYPES[Path(name).suffix])
        path = self._assets.get(name)
        if path is None:
            raise web.HTTPNotFound
        return web.FileResponse(path, headers={"Content-Type": f"{_TYPES[path.suffix]}; charset=utf-8"})

    async def _socket(self, request: web.Request) -> web.StreamResponse:
        if len(self._browsers) >= MAX_BROWSERS:
            return web.Response(status=503, text=f"{MAX_BROWSERS} browsers are connected. Close one.\n")
        connection = web.WebSocketResponse(heartbeat=30, compress=False, max_msg_size=4096, timeout=1)
        self._browsers.append(request)
        try:
            await connection.prepare(request)
            await Feed(self._board, connection).run()
        finally:
            self._browsers.remove(request)
            _disconnect(request)
        return connection

    async def _add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    async def _hang_up(self, app: web.Application) -> None:
        for request in list(self._browsers):
            _disconnect(request)


@contextlib.contextmanager
def serving(board: Board, host: str, port: int, token: str | None) -> Iterator[str]:
    """Serve until the block ends. Yields the page's address."""
    # aiohttp would print a traceback, outside our log format, for every request that is not HTTP.
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    app = _Site(board, Access(token)).application()
    with _listen(host, port) as listener, asyncio.Runner() as runner:
        loop, server = runner.get_loop(), web.AppRunner(app, access_log=None, shutdown_timeout=1)
        loop.run_until_complete(server.setup())
        loop.run_until_complete(web.SockSite(server, listener).start())
        thread = threading.Thread(target=loop.run_forever, name="display", daemon=True)
        thread.start()
        try:
            shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
            yield f"http://{f'[{shown}]' if ':' in shown else shown}:{listener.getsockname()[1]}/"
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.run_until_complete(server.cleanup())


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:
        code = getattr(error, "errno", None) or 0
        cause = os.strerror(code) if code > 0 else "No such host"
        raise InputError(
            f"Cannot serve the page on {host} port {port}: {cause}. Choose another --port or --host."
        ) from None


def _bokeh() -> dict[str, Path]:
    """BokehJS from the installed package, which is slow to import and need not be."""
    spec = importlib.util.find_spec("bokeh")
    if spec is None or spec.origin is None:
        raise InputError("The page is drawn with Bokeh, which is missing. Run `pip install bokeh`.")
    folder = Path(spec.origin).parent / "server" / "static" / "js"
    return {name: folder / name for name in ("bokeh.min.js", "bokeh-api.min.js")}


def _html(name: str, status: int) -> web.Response:
    return web.Response(status=status, body=(_PAGE / name).read_bytes(), content_type="text/html")


def _disconnect(request: web.Request) -> None:
    """A stalled browser would never take what a polite close still has to send."""
    if request.transport:
        request.transport.abort()


def _is_our_fault(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))
