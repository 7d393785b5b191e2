"""A small HTTP server with bounds on connections, time and size."""

import json
import socket
import socketserver
import threading
from collections.abc import Callable, Mapping
from email.message import Message
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

import structlog

from clearwell.errors import InputError

DEFAULT_LISTEN = "127.0.0.1:9465"
MAX_CONNECTIONS = 64
MAX_BODY_BYTES = 16384
CLIENT_TIMEOUT_S = 10

log = structlog.get_logger()


class Request(NamedTuple):
    method: str
    path: str
    query: dict[str, str]
    headers: Message
    body: bytes
    client: str


class Response(NamedTuple):
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: int = 200
    headers: tuple[tuple[str, str], ...] = ()


Routes = Mapping[tuple[str, str], Callable[[Request], Response]]
"""By method and exact path. A handler's InputError is a 400, and its TimeoutError a 503."""


def text(line: str, status: int = 200) -> Response:
    return Response(f"{line}\n".encode(errors="replace"), status=status)


def as_json(data: Any, status: int = 200) -> Response:
    return Response(json.dumps(data).encode(), "application/json", status)


def parse_listen(listen: str) -> tuple[str, int]:
    """A port alone means loopback."""
    host, _, port = listen.strip().rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= 65535) or "/" in host:
        raise InputError(f"listen: {listen!r} is not HOST:PORT, such as {DEFAULT_LISTEN}")
    return host.strip("[]") or "127.0.0.1", int(port)


def open_server(listen: str | None, routes: Routes) -> "Server | None":
    """An address that was asked for must be had. The default may belong to another site's daemon."""
    address = parse_listen(listen or DEFAULT_LISTEN)
    try:
        return Server(address, routes)
    except (OSError, UnicodeError, TypeError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        if listen:
            raise InputError(f"listen: cannot serve on {listen}: {cause}") from None
        log.warning("no_http", listen=DEFAULT_LISTEN, cause=cause)
        return None


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, address: tuple[str, int], routes: Routes) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        super().__init__(address, _Handler)
        self.routes = routes
        host = f"[{address[0]}]" if ":" in address[0] else address[0]
        self.url = f"http://{host}:{self.server_address[1]}"
        self._places = threading.Semaphore(MAX_CONNECTIONS)
        threading.Thread(target=self.serve_forever, args=(0.2,), name="http", daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("http_client_failed", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = CLIENT_TIMEOUT_S

    def version_string(self) -> str:
        return "clearwell"

    def log_message(self, format: str, *arguments: Any) -> None:
        pass

    def do_GET(self) -> None:
        response = self._respond()
        self.send_response(response.status)
        headers = {
            "Content-Type": response.content_type,
            "Content-Length": str(len(response.body)),
            "Cache-Control": "no-store",
            "X-Content-Type-Options": "nosniff",
        }
        for name, value in (headers | dict(response.headers)).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(response.body)

    do_HEAD = do_POST = do_GET

    def _respond(self) -> Response:
        method = "GET" if self.command == "HEAD" else self.command
        try:
            target = urlsplit(self.path)
            length = int(self.headers.get("Content-Length", 0))
        except ValueError:
            return text("bad request", 400)
        if not 0 <= length <= MAX_BODY_BYTES:
            return text(f"a body may have {MAX_BODY_BYTES} bytes", 413)
        body, routes = self.rfile.read(length), self.server.routes
        if (method, target.path) not in routes:
            allowed = ", ".join(other for other, path in routes if path == target.path)
            if allowed:
                return text("method not allowed", 405)._replace(headers=(("Allow", allowed),))
            return text("not found", 404)
        query = dict(parse_qsl(target.query))
        try:
            return routes[method, target.path](
                Request(method, target.path, query, self.headers, body, self.client_address[0])
            )
        except InputError as error:
            return text(str(error), 400)
        except TimeoutError:
            return text("the loop is busy", 503)
        except Exception:
            log.exception("http_handler_failed", path=target.path)
            return text("internal error", 500)
