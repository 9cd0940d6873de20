"""A real HTTP server on loopback, whose answers a test scripts."""

import json
import threading
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import chain
from urllib.parse import parse_qsl, urlsplit


@dataclass
class Request:
    method: str
    target: str
    headers: Message
    body: bytes

    @property
    def path(self):
        return urlsplit(self.target).path

    @property
    def params(self):
        return dict(parse_qsl(urlsplit(self.target).query))

    @property
    def json(self):
        return json.loads(self.body)


@dataclass
class Response:
    body: object = ""
    """Bytes, text (served as HTML), a generator of chunks, or anything else as JSON."""
    status: int = 200
    headers: dict = field(default_factory=dict)


HANG_UP = Response(status=0)


class _Server(ThreadingHTTPServer):
    request_queue_size = 512

    def handle_error(self, request, client_address):
        """Clients hang up on purpose."""


class Loopback:
    """`routes` maps a path, or `*`, to an answer or to a function of the request.

    Answers put in `queue` are given first, one for each request.
    """

    def __init__(self, routes=None, tls=None, port=0):
        self.routes = dict(routes or {})
        self.queue = []
        self.requests = []
        self.released = threading.Event()
        self._arrival = threading.Condition()
        self._server = _Server(("127.0.0.1", port), _Handler)
        self._server.answer = self._answer
        if tls:
            self._server.socket = tls.wrap_socket(
                self._server.socket, server_side=True, do_handshake_on_connect=False
            )
        self.port = self._server.server_port
        self.url = f"http://127.0.0.1:{self.port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.released.set()
        self._server.shutdown()
        self._server.server_close()

    def hang(self, _request):
        """An answer that never comes."""
        self.released.wait()
        return HANG_UP

    def wait_for(self, count):
        with self._arrival:
            assert self._arrival.wait_for(lambda: len(self.requests) >= count, 30), "no request came"

    def _answer(self, request):
        with self._arrival:
            self.requests.append(request)
            self._arrival.notify_all()
            missing = Response("Not here", 404)
            answer = self.queue.pop(0) if self.queue else self.routes.get(request.path)
            answer = self.routes.get("*", missing) if answer is None else answer
        answer = answer(request) if isinstance(answer, Callable) else answer
        return answer if isinstance(answer, Response) else Response(answer)


class _Handler(BaseHTTPRequestHandler):
    disable_nagle_algorithm = True

    def do_GET(self):
        is_chunked = self.headers.get("transfer-encoding") == "chunked"
        sent = (
            b"".join(self._chunks())
            if is_chunked
            else self.rfile.read(int(self.headers.get("content-length", 0)))
        )
        response = self.server.answer(Request(self.command, self.path, self.headers, sent))
        if response is not HANG_UP:
            with suppress(ConnectionError):
                (self._stream if isinstance(response.body, Generator) else self._send)(response)

    do_POST = do_PUT = do_GET

    def _chunks(self):
        while chunk := self.rfile.read(int(self.rfile.readline(), 16) + 2)[:-2]:
            yield chunk

    def _send(self, response):
        body, kind = response.body, "application/octet-stream"
        if isinstance(body, str):
            body, kind = body.encode(), "text/html; charset=utf-8"
        elif not isinstance(body, bytes):
            body, kind = json.dumps(body).encode(), "application/json"
        self._start(response.status, {"Content-Type": kind, "Content-Length": len(body)} | response.headers)
        self.wfile.write(body)

    def _stream(self, response):
        """A generator that raises `ConnectionError` breaks the reply off."""
        self.protocol_version = "HTTP/1.1"
        with closing(response.body):
            self._start(
                response.status, response.headers | {"Transfer-Encoding": "chunked", "Connection": "close"}
            )
            for chunk in chain(response.body, [b""]):
                self.wfile.write(b"%x\r\n%s\r\n" % (len(chunk), chunk))

    def _start(self, status, headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, str(value))
        self.end_headers()

    def log_message(self, *_):
        pass
