"""One request through requests, with a limit on its whole time and its size. Importing this loads requests."""

import logging
import socket
import threading
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import closing, suppress
from typing import Any

import requests
from requests.adapters import HTTPAdapter

LARGEST_REPLY_BYTES = 16 * 2**20
_CONNECT_SECONDS = 10
_CHUNK_BYTES = 2**16
_THREAD_NAME = "mgctl-download"
_CAUSES = (
    (requests.exceptions.SSLError, "the secure connection failed; check its certificate and this machine's clock"),
    (requests.exceptions.Timeout, "timed out"),
    (requests.exceptions.ProxyError, "the proxy cannot be reached"),
    (requests.exceptions.ConnectionError, "the connection failed or was lost"),
    (requests.exceptions.ChunkedEncodingError, "the reply was cut short"),
    (requests.exceptions.InvalidHeader, "a header or key holds characters that cannot be sent"),
)

# These quote addresses and headers, whatever level the program around us logs at.
for _part in ("connectionpool", "connection", "poolmanager", "response", "util.retry"):
    logging.getLogger(f"urllib3.{_part}").addFilter(lambda record: record.threadName != _THREAD_NAME)

Download = tuple[int, Mapping[str, str], bytes]


class TransferError(Exception):
    """Its message is ours, since those of requests quote the address."""


class _Adapter(HTTPAdapter):
    """Remembers its sockets, so that another thread can end a reply that trickles."""

    def __init__(self) -> None:
        super().__init__()
        self.sockets: list[socket.socket] = []

    def get_connection_with_tls_context(self, *args: Any, **options: Any) -> Any:
        pool: Any = super().get_connection_with_tls_context(*args, **options)
        sockets = self.sockets

        class Remembered(pool.ConnectionCls):
            def connect(self) -> None:
                super().connect()
                sockets.append(self.sock)

        pool.ConnectionCls = Remembered
        return pool


def download(url: str, headers: Mapping[str, str], timeout_seconds: float, content: bytes | None = None) -> Download:
    """Return the status, headers and body. With `content` it is a POST.

    A thread does the work, as requests limits only each single wait.
    """
    adapter, result = _Adapter(), Future[Download]()

    def work() -> None:
        try:
            result.set_result(_send(adapter, url, headers, content, timeout_seconds))
        except TransferError as error:
            result.set_exception(error)
        except Exception as error:
            causes = (cause for kind, cause in _CAUSES if isinstance(error, kind))
            result.set_exception(TransferError(next(causes, f"the request failed ({type(error).__name__})")))

    threading.Thread(target=work, name=_THREAD_NAME, daemon=True).start()
    try:
        return result.result(timeout_seconds)
    except TimeoutError:
        for opened in adapter.sockets:
            with suppress(OSError):
                opened.shutdown(socket.SHUT_RDWR)
        raise TransferError(f"timed out after {timeout_seconds:.0f} s") from None


def _send(
    adapter: _Adapter, url: str, headers: Mapping[str, str], content: bytes | None, timeout_seconds: float
) -> Download:
    with requests.Session() as session, closing(adapter):
        method, headers = "GET" if content is None else "POST", {"User-Agent": "mgcontroller", **headers}
        request = session.prepare_request(requests.Request(method, url, headers, data=content))
        options: Any = session.merge_environment_settings(url, {}, True, None, None)
        # Not through the session, which would read the body of a redirect whatever its size.
        timeouts = min(_CONNECT_SECONDS, timeout_seconds), timeout_seconds + 1
        with adapter.send(request, timeout=timeouts, **options) as response:
            body = bytearray()
            for chunk in response.iter_content(_CHUNK_BYTES):
                body += chunk
                if len(body) > LARGEST_REPLY_BYTES:
                    raise TransferError(f"the reply is larger than {LARGEST_REPLY_BYTES // 2**20} MiB")
            return response.status_code, response.headers, bytes(body)
