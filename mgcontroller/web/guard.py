"""What every request passes before a route: access, bounds on its size, and giving way to the cycle."""

import asyncio
import time
from dataclasses import dataclass

from fastapi import Request, Response
from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mgcontroller.store.database import waiting_at_most
from mgcontroller.web.access import HEALTH_PATH, READ_METHODS, Access
from mgcontroller.web.context import Backend, refusal
from mgcontroller.web.simulator.bounds import MOST_UPLOADS, UPLOAD_BYTES, is_upload, refuse_other_pages

BODY_BYTES = 256_000
QUERY_BYTES = 4_000
_BODY_SECONDS = 10.0
_LOCK_WAIT_SECONDS = 2.0
_MOST_WAITING = 32
# While a cycle runs, a request waits this long at most for it to end, since both need the interpreter.
_GIVE_WAY_SECONDS = 0.5
_PAUSE_SECONDS = 0.02
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    # Plotly styles its charts inline. Scripts get no such leave.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; base-uri 'none'; "
    "form-action 'self'; frame-ancestors 'none'",
}


@dataclass
class _Lane:
    """Requests that are served one at a time."""

    lock: asyncio.Lock
    count: int = 0


class Guard:
    """ASGI middleware. Health checks, reads, writes and uploads queue apart, so that none can crowd out another."""

    def __init__(self, app: ASGIApp, backend: Backend, access: Access) -> None:
        self._app, self._backend, self._access = app, backend, access
        self._health, self._reads, self._writes, self._uploads = (_Lane(asyncio.Lock()) for _ in range(4))
        self._upload_places = asyncio.Semaphore(MOST_UPLOADS)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        if self._is_cycling:
            # Blocks the whole server on purpose: parsing and refusing a flood would also take the cycle's time.
            time.sleep(_PAUSE_SECONDS)
        if response := await self._serve_or_refuse(Request(scope, receive), send_with_headers):
            await response(scope, receive, send_with_headers)

    @property
    def _is_cycling(self) -> bool:
        return self._backend.controls is not None and self._backend.controls.is_cycling

    async def _serve_or_refuse(self, request: Request, send: Send) -> Response | None:
        scope = request.scope
        # A simulation changes nothing, so whoever may read may ask for one.
        asking = Request({**scope, "method": "GET"}) if is_upload(request) else request
        if refused := self._access.refuse(asking, self._backend.current_config().http):
            return refused
        if len(scope["path"]) + len(scope["query_string"]) > QUERY_BYTES:
            return refusal(414, f"the path and query are above the limit of {QUERY_BYTES:,} bytes")
        if not is_upload(request):
            reads = self._health if scope["path"] == HEALTH_PATH else self._reads
            return await self._serve(request, send, reads if request.method in READ_METHODS else self._writes)
        if refused := refuse_other_pages(request):
            return refused
        # Counted before the body is read, since it is the bodies that take the memory.
        if self._upload_places.locked():
            return refusal(503, "the simulator is busy with other files; try again shortly", {"Retry-After": "5"})
        async with self._upload_places:
            return await self._serve(request, send, self._uploads, UPLOAD_BYTES)

    async def _serve(self, request: Request, send: Send, lane: _Lane, most_bytes: int = BODY_BYTES) -> Response | None:
        scope = request.scope
        body = await _read_body(request, most_bytes)
        if isinstance(body, Response):
            return body
        # Only JSON is taken, and `curl -d` calls it a form.
        MutableHeaders(scope=scope)["content-type"] = "application/json"
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def receive() -> Message:
            return unread.pop() if unread else await request.receive()

        if lane.count > _MOST_WAITING:
            return refusal(503, "too many requests are waiting; try again shortly", {"Retry-After": "1"})
        # Sent after the lane is free, so that a client that does not read holds up nobody.
        answer: list[Message] = []

        async def keep(message: Message) -> None:
            answer.append(message)

        lane.count += 1
        try:
            async with lane.lock:
                until = time.monotonic() + _GIVE_WAY_SECONDS
                while self._is_cycling and time.monotonic() < until:
                    await asyncio.sleep(_PAUSE_SECONDS)
                with waiting_at_most(_LOCK_WAIT_SECONDS):
                    await self._app(scope, receive, keep)
        except asyncio.CancelledError:
            return refusal(503, "the controller is stopping")
        finally:
            lane.count -= 1
        for message in answer:
            await send(message)
        return None


async def _read_body(request: Request, most_bytes: int) -> bytes | Response:
    """Count what arrives, since a chunked body states no length."""
    body = bytearray()
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            async for chunk in request.stream():
                body += chunk
                if len(body) > most_bytes:
                    return refusal(413, f"the body is above the limit of {most_bytes:,} bytes; send it in parts")
    except (TimeoutError, ClientDisconnect, asyncio.CancelledError):
        return refusal(408, "the body did not arrive in time", {"Connection": "close"})
    return bytes(body)
