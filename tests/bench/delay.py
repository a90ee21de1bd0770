"""A TCP relay on loopback that delays everything in both directions, as a distant server does."""

import contextlib
import queue
import socket
import threading
import time

HOST = "127.0.0.1"


class DelayingRelay:
    """Listens on `port` until this process ends."""

    def __init__(self, server_port: int, seconds_each_way: float) -> None:
        self._server_port = server_port
        self._delay = seconds_each_way
        self._listener = socket.create_server((HOST, 0))
        self._lock = threading.Lock()
        self.port: int = self._listener.getsockname()[1]
        self.bytes_relayed = 0
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        while True:
            client, _ = self._listener.accept()
            server = socket.create_connection((HOST, self._server_port))
            for source, sink in ((client, server), (server, client)):
                sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                pending: queue.SimpleQueue[tuple[float, bytes]] = queue.SimpleQueue()
                threading.Thread(target=self._receive, args=(source, pending), daemon=True).start()
                threading.Thread(target=_send, args=(pending, sink), daemon=True).start()

    def _receive(
        self, source: socket.socket, pending: queue.SimpleQueue[tuple[float, bytes]]
    ) -> None:
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 18):
                pending.put((time.monotonic() + self._delay, data))
                with self._lock:
                    self.bytes_relayed += len(data)
        pending.put((time.monotonic() + self._delay, b""))


def _send(pending: queue.SimpleQueue[tuple[float, bytes]], sink: socket.socket) -> None:
    with contextlib.suppress(OSError):
        while True:
            due, data = pending.get()
            time.sleep(max(0.0, due - time.monotonic()))
            if not data:
                sink.shutdown(socket.SHUT_WR)
                return
            sink.sendall(data)
