"""The server, which listens only on loopback."""

import asyncio
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from hybrid_umss.errors import SetupError
from hybrid_umss.studio.routes import make_app
from hybrid_umss.studio.session import Session

HOST = "127.0.0.1"
GRACE_S = 2  # Connections that are in use when it stops stay open for this long.


class _Server(uvicorn.Server):
    """A server that stops by hanging up on stalled transfers, and waiting for the routes that are at work.

    A route's thread cannot be cancelled, and one that is left inside PyTorch aborts the process at its exit.
    """

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        asyncio.get_running_loop().call_later(GRACE_S, self._hang_up)
        await super().shutdown(sockets)

    def _hang_up(self) -> None:
        for connection in list(self.server_state.connections):
            connection.transport.abort()


@contextmanager
def serving(session: Session, port: int = 0) -> Iterator[str]:
    """Answer requests in a thread while the block runs, and yield the address. Port 0 is any free one."""
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        raise SetupError(
            f"cannot listen on port {port}: it is taken or reserved; leave out --port"
        ) from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # A short answer would wait 40 ms.
    config = uvicorn.Config(
        make_app(session),
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,
    )
    server = _Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    with listener:
        address = f"http://{HOST}:{listener.getsockname()[1]}/"
        thread.start()
        try:
            yield address
        finally:
            server.should_exit = True
            thread.join()
