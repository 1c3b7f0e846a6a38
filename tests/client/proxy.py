"""A real HTTP proxy in front of a test's service, which spoils the requests that a test tells it to."""

import threading
from collections import defaultdict, deque
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx


class _Handler(BaseHTTPRequestHandler):
    def forward(self):
        proxy = self.server
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        proxy.seen.append(self.command)
        fault = proxy.faults[self.command].popleft() if proxy.faults[self.command] else None
        if isinstance(fault, int):
            self.send_error(fault)
            return
        if fault == "lose request":
            return
        headers = {name: value for name, value in self.headers.items() if name.lower() != "host"}
        with (
            suppress(httpx.TransportError, OSError),
            proxy.upstream.stream(self.command, self.path, content=body, headers=headers) as response,
        ):
            if fault != "lose reply":
                self.relay(response, fault)

    def relay(self, response, fault):
        self.send_response(response.status_code)
        for name in ("content-type", "etag"):
            if name in response.headers:
                self.send_header(name, response.headers[name])
        self.end_headers()
        for chunk in response.iter_bytes():
            if fault == "cut in the second event" and b"\n\nid:" in chunk:
                self.wfile.write(chunk[: chunk.index(b"\n\nid:") + 90])
                return
            self.wfile.write(self.server.edit(chunk))

    do_GET = do_POST = do_PUT = do_DELETE = forward

    def log_message(self, *_):
        pass


class Proxy(ThreadingHTTPServer):
    """`faults[method]` queues what befalls the next requests: a status code, a named mishap, or None.

    Each piece of an answer passes through `edit`.
    """

    def __init__(self, service, edit=bytes):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.upstream = httpx.Client(base_url=service.url, timeout=60, trust_env=False)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.faults = defaultdict(deque)
        self.seen = []
        self.edit = edit
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
        self.upstream.close()
