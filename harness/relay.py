"""A TCP proxy in front of a test's Redis. Every command arrives, but a reply may not."""

import random
import socket
import threading
from contextlib import suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer


class _Handler(BaseRequestHandler):
    def handle(self):
        self.command = b""
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.server.target)) as store:
            for end in (store, self.request):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self.pass_commands, args=(store,), daemon=True).start()
            self.pass_replies(store)

    def pass_commands(self, store):
        with suppress(OSError):
            while data := self.request.recv(1 << 20):
                self.command = data
                store.sendall(data)
        with suppress(OSError):
            store.shutdown(socket.SHUT_RDWR)

    def pass_replies(self, store):
        fate = None
        while reply := store.recv(1 << 20):
            if fate is None and (fate := self.server.fate(self.command)):
                self.server.dropped.append(fate)
            if fate is None:
                self.request.sendall(reply)
            elif fate != "silence":
                self.request.sendall(reply[: len(reply) // 2] if fate == "half" else b"")
                self.request.shutdown(socket.SHUT_RDWR)
                return


class Relay(ThreadingTCPServer):
    """`fate(command)` says what befalls a reply: None, "hang up", "half" (and then hang up), or "silence" for good."""

    daemon_threads = True
    request_queue_size = 64

    def __init__(self, store):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.target = store.port
        self.url = f"redis://127.0.0.1:{self.server_address[1]}"
        self.dropped = []
        self.mend()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def mend(self):
        """Let every reply through."""
        self.fate = lambda _: None

    def drop_at_random(self, share):
        """Drop a share of all replies."""
        chance = random.Random(0)
        fates = ["hang up", "half"] * 4 + ["silence"]
        self.fate = lambda _: chance.choice(fates) if chance.random() < share else None

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
