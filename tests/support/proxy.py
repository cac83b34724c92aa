"""A proxy on loopback that loses Redis's replies after Redis has acted."""

import contextlib
import select
import socket
import threading

from tests.support.processes import free_port


class LossyProxy:
    """`lose(request)` says whether to cut the connection in place of passing on the reply."""

    def __init__(self, upstream_port):
        self.lose = lambda request: False
        self.lost = 0
        self._upstream = ("127.0.0.1", upstream_port)
        port = free_port()
        self._listener = socket.create_server(("127.0.0.1", port))
        self.url = f"redis://127.0.0.1:{port}"
        self._closing = threading.Event()
        self._threads = [threading.Thread(target=self._accept)]
        self._threads[0].start()

    def close(self):
        self._closing.set()
        for thread in self._threads:
            thread.join()
        self._listener.close()

    def _accept(self):
        while not self._closing.is_set():
            if select.select([self._listener], [], [], 0.1)[0]:
                thread = threading.Thread(target=self._relay, args=[self._listener.accept()[0]])
                thread.start()
                self._threads.append(thread)

    def _relay(self, client):
        with client, contextlib.suppress(OSError), socket.create_connection(self._upstream) as up:
            for end in (client, up):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            request = b""
            while not self._closing.is_set():
                for source in select.select([client, up], [], [], 0.1)[0]:
                    data = source.recv(2**20)
                    if not data:
                        return
                    if source is client:
                        request = request or data
                        up.sendall(data)
                    elif request and self.lose(request):
                        self.lost += 1
                        return
                    else:
                        request = b""
                        client.sendall(data)
