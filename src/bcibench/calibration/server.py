"""The page's server. It is on loopback, under an address that cannot be guessed, for one tab at a time."""

import json
import os
import queue
import secrets
import sys
import threading
import time
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from socketserver import TCPServer
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bcibench.errors import InputError

_HOST = "127.0.0.1"
_FILES = {
    "": ("page.html", "text/html"),
    "page.js": ("page.js", "text/javascript"),
    "page.css": ("page.css", "text/css"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_LARGEST_COMMAND = 50_000  # bytes
_MOST_WAITING = 2000  # messages; a page that is so far behind has gone
_BEAT_SECONDS = 0.2


class _Plain(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _Step(_Plain):
    step: Literal["signal", "cues", "train", "feedback"]


class _Drawn(_Plain):
    number: int
    at: float = Field(gt=0, lt=1e11)


class _Delays(_Plain):
    ms: list[float]


_COMMANDS: dict[str, type[_Plain]] = {"step": _Step, "drawn": _Drawn, "delays": _Delays}
_COMMANDS |= dict.fromkeys(["start", "pause", "more", "train", "finish"], _Plain)


class Page(ThreadingHTTPServer):
    """`commands` holds what the page asked for, and `send` tells it something."""

    def __init__(self, port: int) -> None:
        try:
            super().__init__((_HOST, port), _Handler)
        except OSError as error:
            raise InputError(
                f"port={port} cannot be used ({os.strerror(error.errno or 0)}). Choose another."
            ) from None
        self.commands: queue.Queue[tuple[str, dict[str, Any]]] = queue.Queue()
        self.tab: queue.Queue[str] | None = None
        self.secret = secrets.token_urlsafe(16)
        self.url = f"http://{_HOST}:{self.server_address[1]}/{self.secret}/"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's would look the host's name up

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)

    def send(self, kind: str, **values: Any) -> None:
        if (tab := self.tab) is not None:
            tab.put(f"event: {kind}\ndata: {json.dumps(values)}\n\n")

    def dismiss(self, why: str) -> None:
        self.send("over", why=why)
        self.tab = None

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: Page
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_: Any) -> None:
        """The address is a secret, and the terminal is the user's."""

    def _name(self) -> str | None:
        """What is asked for, if our own page asks. A tunnel may change the port."""
        host, (secret, slash, name) = self.headers.get("Host", ""), self.path[1:].partition("/")
        is_ours = (
            host.partition(":")[0] in (_HOST, "localhost")
            and self.headers.get("Origin", f"http://{host}") == f"http://{host}"
            and secrets.compare_digest(secret.encode(), self.server.secret.encode())
        )
        return name if is_ours and slash else None

    def _begin(self, status: HTTPStatus, kind: str, **headers: str) -> None:
        self.send_response(status)
        for name, value in {**_HEADERS, "Content-Type": f"{kind}; charset=utf-8", **headers}.items():
            self.send_header(name, value)
        self.end_headers()

    def _answer(self, body: bytes, kind: str = "text/plain", status: HTTPStatus = HTTPStatus.OK) -> None:
        self._begin(status, kind, **{"Content-Length": str(len(body))})
        self.wfile.write(body)

    def _refuse(self, status: HTTPStatus) -> None:
        self.close_connection = True
        self._answer(b"Open the whole address that `bcibench calibrate` printed.", status=status)

    def do_GET(self) -> None:
        name = self._name()
        if name in _FILES:
            self._answer(Path(__file__).with_name(_FILES[name][0]).read_bytes(), _FILES[name][1])
        elif name == "clock":
            self._answer(str(time.monotonic()).encode())
        elif name == "events":
            self._stream()
        else:
            self._refuse(HTTPStatus.FORBIDDEN)

    def do_POST(self) -> None:
        name, size = self._name(), self.headers.get("Content-Length", "")
        if name not in _COMMANDS or not size.isdecimal() or int(size) > _LARGEST_COMMAND:
            return self._refuse(HTTPStatus.FORBIDDEN)
        try:
            values = _COMMANDS[name].model_validate_json(self.rfile.read(int(size))).model_dump()
        except ValidationError:
            return self._refuse(HTTPStatus.BAD_REQUEST)
        self.server.commands.put((name, values))
        self._answer(b"")

    def _stream(self) -> None:
        page, self.close_connection = self.server, True
        page.dismiss("The session goes on in another tab.")
        tab: queue.Queue[str] = queue.Queue()
        page.tab = tab
        page.commands.put(("opened", {}))
        with suppress(OSError):
            self._begin(HTTPStatus.OK, "text/event-stream", Connection="close")
            while (page.tab is tab or not tab.empty()) and tab.qsize() < _MOST_WAITING:
                try:
                    self.wfile.write(tab.get(timeout=_BEAT_SECONDS).encode())
                except queue.Empty:
                    self.wfile.write(b":\n\n")  # only writing shows that the tab has closed
        if page.tab is tab:
            page.tab = None
            page.commands.put(("pause", {}))
