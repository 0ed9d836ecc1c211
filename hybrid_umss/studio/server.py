"""The server, which listens only on loopback."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from hybrid_umss.errors import SetupError
from hybrid_umss.studio.routes import make_app
from hybrid_umss.studio.session import Session

HOST = "127.0.0.1"
GRACE_S = 2  # Requests that are under way when it stops get this long.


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
        timeout_graceful_shutdown=GRACE_S,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    with listener:
        address = f"http://{HOST}:{listener.getsockname()[1]}/"
        thread.start()
        try:
            yield address
        finally:
            server.should_exit = True
            thread.join()
