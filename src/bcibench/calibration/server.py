"""The web server behind the page of `bcibench calibrate`. It passes messages between page and session.

The session is the `CalibrationSession` of session.py, which records the EEG and decides what the page shows.

The server listens only on this machine (127.0.0.1). The path of every address begins with a random secret,
to keep out other users and other web sites. After the secret come these routes:

- GET of nothing, `page.js` or `page.css`: the page's files.
- GET `clock`: the server's `time.monotonic()`, by which the page sets its own clock.
- GET `events`: a response that stays open, and carries the session's messages as "server-sent events" (the
  web standard, not EEG markers). Only one browser tab has it at a time; a new tab takes over from the old.
- POST of a command, such as `start`, with its arguments as JSON. It is checked, and queued for the session.
"""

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
from typing import Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bcibench.errors import InputError

PageStep: TypeAlias = Literal["signal", "cues", "train", "feedback"]
"""The four steps of a calibration. Each is also the id of a section in page.html."""

_HOST = "127.0.0.1"
_FILE_AND_TYPE_OF_ROUTE = {
    "": ("page.html", "text/html"),
    "page.js": ("page.js", "text/javascript"),
    "page.css": ("page.css", "text/css"),
}
# The page may load nothing from elsewhere, and the browser must neither store it nor pass its address on.
_SECURITY_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_MAX_COMMAND_BYTES = 50_000
_MAX_UNSENT_MESSAGES = 2000  # a tab that is so far behind is taken to have gone
_HEARTBEAT_SECONDS = 0.2  # after this long without a message, we check that the tab is still there
_SHUTDOWN_POLL_SECONDS = 0.05  # how often the server's thread looks whether it should stop


class _CommandArguments(BaseModel):
    """The JSON body of a command. This base class is for commands without arguments: it accepts only {}."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _StepArguments(_CommandArguments):
    """The person has chosen a step."""

    step: PageStep


class _DrawnArguments(_CommandArguments):
    """The page has painted the cue `number`, at the time `at` in seconds on the server's clock."""

    number: int
    at: float = Field(gt=0, lt=1e11)  # wide bounds, which refuse only an absurd time


class _DelaysArguments(_CommandArguments):
    """For some drawings of the feedback, the time from the signal's arrival until each was painted."""

    ms: list[float]


# The commands that the page may send, which `session.py` carries out. "drawn" and "delays" are reports, and
# "more" asks for more cues. The server itself adds "opened" for a new tab, and "pause" when a tab has gone.
_ARGUMENTS_OF_COMMAND: dict[str, type[_CommandArguments]] = {
    "step": _StepArguments,
    "drawn": _DrawnArguments,
    "delays": _DelaysArguments,
    "start": _CommandArguments,
    "pause": _CommandArguments,
    "more": _CommandArguments,
    "train": _CommandArguments,
    "finish": _CommandArguments,
}


class PageServer(ThreadingHTTPServer):
    """Serves the page at `url`, in threads of its own, from the moment it is made. Port 0 is any free one.

    The session takes the page's commands from the queue `commands`, and sends it messages with `send`.
    """

    def __init__(self, port: int) -> None:
        try:
            super().__init__((_HOST, port), _RequestHandler)
        except OSError as error:
            raise InputError(
                f"port={port} cannot be used ({os.strerror(error.errno or 0)}). Choose another."
            ) from None
        self.commands: queue.Queue[tuple[str, dict[str, Any]]] = queue.Queue()
        """The name and the arguments of each command that the session has not yet carried out."""
        self.outbox: queue.Queue[str] | None = None
        """The messages that are yet to be written to the open tab. None while no tab is open."""
        self.secret = secrets.token_urlsafe(16)
        self.url = f"http://{_HOST}:{self.server_address[1]}/{self.secret}/"
        threading.Thread(target=self.serve_forever, args=(_SHUTDOWN_POLL_SECONDS,), daemon=True).start()

    def server_bind(self) -> None:
        """Bind the socket without looking up the host's name, which HTTPServer's own method would do."""
        TCPServer.server_bind(self)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Print a request's exception, unless it only means that the browser has closed the connection."""
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)

    def send(self, kind: str, **values: Any) -> None:
        """Send `values` as JSON to the page's listener for events of this `kind`, if a tab is open."""
        outbox = self.outbox  # read once, since another thread may set it to None
        if outbox is not None:
            outbox.put(f"event: {kind}\ndata: {json.dumps(values)}\n\n")

    def dismiss_tab(self, reason: str) -> None:
        """Make the open tab show only `reason`, and send it nothing more."""
        self.send("over", why=reason)
        self.outbox = None

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class _RequestHandler(BaseHTTPRequestHandler):
    """Answers the requests of one connection, in a thread of its own."""

    server: PageServer
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True  # small messages must go out at once, or the feedback would lag

    def log_message(self, *_: Any) -> None:
        """Log no requests: they hold the secret, and would fill the user's terminal."""

    def do_GET(self) -> None:
        """Serve one of the page's files, the time, or the stream of events."""
        route = self._authorised_route()
        if route in _FILE_AND_TYPE_OF_ROUTE:
            file_name, content_type = _FILE_AND_TYPE_OF_ROUTE[route]
            self._respond(Path(__file__).with_name(file_name).read_bytes(), content_type)
        elif route == "clock":
            self._respond(str(time.monotonic()).encode())
        elif route == "events":
            self._stream_events()
        else:
            self._refuse(HTTPStatus.FORBIDDEN)

    def do_POST(self) -> None:
        """Check a command and its arguments, and queue it for the session."""
        command = self._authorised_route()
        content_length = self.headers.get("Content-Length", "")
        if (
            command not in _ARGUMENTS_OF_COMMAND
            or not content_length.isdecimal()
            or int(content_length) > _MAX_COMMAND_BYTES
        ):
            self._refuse(HTTPStatus.FORBIDDEN)
            return
        body = self.rfile.read(int(content_length))
        try:
            arguments = _ARGUMENTS_OF_COMMAND[command].model_validate_json(body).model_dump()
        except ValidationError:
            self._refuse(HTTPStatus.BAD_REQUEST)
            return
        self.server.commands.put((command, arguments))
        self._respond(b"")

    def _authorised_route(self) -> str | None:
        """The part of the path after the secret, or None if the request is to be refused.

        It is refused if it lacks the secret, if its header `Host` names another machine, or if it has a
        header `Origin` that names another site.
        """
        host = self.headers.get("Host", "")
        # The port is not checked, since an SSH tunnel may change it.
        if host.partition(":")[0] not in (_HOST, "localhost"):
            return None
        page_origin = f"http://{host}"
        if self.headers.get("Origin", page_origin) != page_origin:
            return None
        secret, slash, route = self.path[1:].partition("/")
        if not secrets.compare_digest(secret.encode(), self.server.secret.encode()) or not slash:
            return None
        return route

    def _stream_events(self) -> None:
        """Make this tab the session's only one, and write messages to it until it closes or is dismissed."""
        server = self.server
        self.close_connection = True
        server.dismiss_tab("The session goes on in another tab.")
        outbox: queue.Queue[str] = queue.Queue()
        server.outbox = outbox
        server.commands.put(("opened", {}))
        with suppress(OSError):  # a write raises this once the tab has closed
            self._send_headers(HTTPStatus.OK, "text/event-stream", {"Connection": "close"})
            # A dismissed tab still gets the messages that are left, the last of which says why.
            while (server.outbox is outbox or not outbox.empty()) and outbox.qsize() < _MAX_UNSENT_MESSAGES:
                try:
                    self.wfile.write(outbox.get(timeout=_HEARTBEAT_SECONDS).encode())
                except queue.Empty:
                    # Only a write shows whether the tab has closed. This is a comment, which it ignores.
                    self.wfile.write(b":\n\n")
        if server.outbox is outbox:  # the tab has gone and no other has come, so nobody sees the cues
            server.outbox = None
            server.commands.put(("pause", {}))

    def _send_headers(self, status: HTTPStatus, content_type: str, extra_headers: dict[str, str]) -> None:
        """Begin a response. Every response gets the security headers."""
        self.send_response(status)
        headers = {**_SECURITY_HEADERS, "Content-Type": f"{content_type}; charset=utf-8", **extra_headers}
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()

    def _respond(
        self, body: bytes, content_type: str = "text/plain", status: HTTPStatus = HTTPStatus.OK
    ) -> None:
        """Send a whole response."""
        self._send_headers(status, content_type, {"Content-Length": str(len(body))})
        self.wfile.write(body)

    def _refuse(self, status: HTTPStatus) -> None:
        self.close_connection = True
        self._respond(b"Open the whole address that `bcibench calibrate` printed.", status=status)
