"""Only the studio's own page gets an answer. Any site that the user has open can send to loopback."""

import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")  # Any port is allowed, so that it can be forwarded.
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def refusal(method: str, path: str, headers: Headers) -> str | None:
    host, origin = headers.get("host", ""), headers.get("origin")
    if not LOOPBACK.fullmatch(host):  # Any other name for this address belongs to another site.
        return "the studio answers only to 127.0.0.1 and localhost; open the address that it printed"
    foreign = origin != f"http://{host}" and (origin is not None or method != "GET")
    embedded = headers.get("sec-fetch-site", "none") not in ("none", "same-origin") and path != "/"
    return "the studio answers only its own page" if foreign or embedded else None


class Guard:
    """Middleware that refuses other sites' requests, and forbids the page to run or load anything else."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        cause = refusal(scope["method"], scope["path"], Headers(scope=scope))
        answer = JSONResponse({"error": cause}, 403) if cause else self._app
        await answer(scope, receive, send_with_headers)
