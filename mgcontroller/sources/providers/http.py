"""Requests to a service: bounded in time and size, and never showing a key or passing it on."""

import base64
import json
import math
import re
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import parse_qsl, quote, quote_plus, unquote, urlencode, urljoin, urlsplit

from mgcontroller.errors import ControllerError
from mgcontroller.settings.secret import Secret

MOST_PAGES = 50
_MOST_REDIRECTS = 5
_REDIRECTS = (301, 302, 303, 307, 308)
_SEE_OTHER = 303
# These pass. A service that is down may well answer 404 to everything.
_PASSING_REFUSALS = (404, 408, 425, 429)
_EXCERPT_CHARACTERS = 160
# A part of a configured address that is this long may be a key.
_SHORTEST_HIDDEN = 8


class FetchError(ControllerError):
    """`is_permanent` if asking again will not help; `retry_at` if the service said when to come back."""

    def __init__(
        self, message: str, *, is_permanent: bool = False, retry_at: int | None = None, status: int | None = None
    ) -> None:
        super().__init__(message)
        self.is_permanent, self.retry_at, self.status = is_permanent, retry_at, status


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Mapping[str, str] = field(repr=False)
    body: bytes = field(repr=False)

    @property
    def text(self) -> str:
        return self.body.decode("utf-8-sig", errors="replace")

    def json(self) -> Any:
        try:
            return json.loads(self.body)
        except (ValueError, RecursionError):
            raise FetchError("the reply is not JSON" if self.body.strip() else "the reply is empty") from None


class Client:
    """Serves one fetch. `stored_until` is the end of the series' fetched values, or None before its first fetch.

    `before_call` may refuse a request by raising FetchError. Clients that share `replies` make a request only once.
    `deadline`, on the monotonic clock, ends all requests together. A provider of prices sets `currency` to that of
    the reply, and asks for `wanted_currency` where it has a choice.
    """

    def __init__(
        self,
        now: int,
        *,
        timeout_seconds: float = 30,
        deadline: float = math.inf,
        stored_until: int | None = None,
        wanted_currency: str | None = None,
        before_call: Callable[[], None] = lambda: None,
        replies: dict[object, Reply | FetchError] | None = None,
    ) -> None:
        self.stored_until, self.wanted_currency = stored_until, wanted_currency
        self.currency: str | None = None
        self.requests: list[object] = []
        self._deadline = deadline
        self._now, self._timeout_seconds, self._before_call = now, timeout_seconds, before_call
        self._replies = {} if replies is None else replies
        self._hidden: set[str] = set()

    def reveal(self, secret: Secret) -> str:
        """Return a key, and from now on keep it out of messages. Providers read keys only through this."""
        self._hide(value := secret.reveal())
        return value

    def hide_keys_in(self, url: str) -> None:
        """Treat as keys those parts of a configured address that could be."""
        parts = urlsplit(url)
        if parts.password:
            self._hide(unquote(parts.password))
            self._hide(base64.b64encode(unquote(f"{parts.username}:{parts.password}").encode()).decode())
        segments = [segment for segment in parts.path.split("/") if re.search(r"\d", segment)]
        for part in [parts.username or "", *segments, *(value for _, value in parse_qsl(parts.query))]:
            if len(part) >= _SHORTEST_HIDDEN:
                self._hide(part)

    def redact(self, text: str) -> str:
        """Return `text` as one printable line without keys."""
        for hidden in sorted(self._hidden, key=len, reverse=True):
            text = re.sub(re.escape(hidden), "***", text, flags=re.IGNORECASE)
        return " ".join("".join(one if one.isprintable() else " " for one in text).split())

    def get(
        self,
        url: str,
        params: Mapping[str, object] | None = None,
        headers: Mapping[str, str] | None = None,
        *,
        accept: Collection[int] = (),
    ) -> Reply:
        """Raises FetchError for a status other than 2xx or those in `accept`."""
        if params:
            parts = urlsplit(url)
            url = parts._replace(query="&".join(filter(None, [parts.query, urlencode(params)]))).geturl()
        return self._request(url, headers or {}, None, accept)

    def post(self, url: str, content: bytes, headers: Mapping[str, str], *, accept: Collection[int] = ()) -> Reply:
        return self._request(url, headers, content, accept)

    def _request(self, url: str, headers: Mapping[str, str], content: bytes | None, accept: Collection[int]) -> Reply:
        request = url, tuple(sorted(headers.items())), content
        if request not in self._replies:
            self._before_call()
            try:
                self._replies[request] = self._follow(url, headers, content)
            except FetchError as error:
                self._replies[request] = error
        self.requests.append(request)
        reply = self._replies[request]
        if isinstance(reply, FetchError):
            raise reply
        if reply.status // 100 != 2 and reply.status not in accept:
            raise self.refusal(reply)
        return reply

    def json_pages(self, url: str, params: Mapping[str, object]) -> Iterator[Any]:
        """Yield each page of a reply that links to its next one."""
        page = self.get(url, params).json()
        for _ in range(MOST_PAGES):
            yield page
            if not page.get("next"):
                return
            if not _is_same_service(url, following := urljoin(url, page["next"])):
                raise FetchError("the link to the next page leads to another host, and was not followed")
            page = self.get(following).json()
        raise FetchError(f"the reply has more than {MOST_PAGES} pages")

    def refusal(self, reply: Reply, *, retry_at: int | None = None) -> FetchError:
        """Return the error for a reply's status, with the start of what it says."""
        # Keys go before the text is cut, or half of one could stay.
        excerpt = " ".join(re.sub(r"<[^<>]*>", " ", self.redact(reply.text)).split())[:_EXCERPT_CHARACTERS]
        hint = " (check the key)" if reply.status in (401, 403) else ""
        return FetchError(
            f"HTTP {reply.status}{hint}" + (f": {excerpt}" if excerpt else ""),
            is_permanent=reply.status // 100 == 4 and reply.status not in _PASSING_REFUSALS,
            status=reply.status,
            retry_at=retry_at or self._retry_at(reply.headers.get("Retry-After", "").strip()),
        )

    def _follow(self, url: str, headers: Mapping[str, str], content: bytes | None) -> Reply:
        from mgcontroller.sources.transfer import TransferError, download

        for _ in range(_MOST_REDIRECTS + 1):
            seconds = min(self._timeout_seconds, max(self._deadline - time.monotonic(), 0.01))
            try:
                reply = Reply(*download(url, headers, seconds, content))
            except TransferError as error:
                raise FetchError(f"{urlsplit(url).hostname}: {error}") from None
            if reply.status not in _REDIRECTS or "Location" not in reply.headers:
                return reply
            target = urljoin(url, reply.headers["Location"])
            content = None if reply.status == _SEE_OTHER else content
            if not _is_same_service(url, target):
                has_key = any(hidden.lower() in unquote(target).lower() for hidden in self._hidden)
                if content is not None or has_key:
                    what = "key" if content is None else "request"
                    cause = f"a redirect would take the {what} to another host; correct `url`"
                    raise FetchError(cause, is_permanent=True)
                headers = {}
            url = target
        raise FetchError(f"more than {_MOST_REDIRECTS} redirects")

    def _retry_at(self, text: str) -> int | None:
        try:
            if text.isdecimal():
                return self._now + int(text)
            date = parsedate_to_datetime(text)
            return int(date.replace(tzinfo=date.tzinfo or UTC).timestamp())
        except (ValueError, OverflowError):
            return None

    def _hide(self, value: str) -> None:
        # A header's value may be "Bearer KEY", of which a reply repeats only the key.
        for key in {value, *value.split()[-1:]}:
            in_json = json.dumps(key)[1:-1]
            in_addresses = quote(key), quote(key, safe=""), quote_plus(key)
            self._hidden |= {key, in_json, in_json.replace("/", "\\/"), *in_addresses}


def _is_same_service(url: str, target: str) -> bool:
    one, other = urlsplit(url), urlsplit(target)
    is_upgrade = (one.scheme, other.scheme, one.port, other.port) == ("http", "https", None, None)
    return one.hostname == other.hostname and (is_upgrade or (one.scheme, one.port) == (other.scheme, other.port))
