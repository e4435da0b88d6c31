"""Any address that answers with JSON or a table, read as a file would be."""

import html
import json
import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import Annotated, Any, Literal, Self
from urllib.parse import quote, quote_plus, urlsplit
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, JsonValue, ValidationInfo, model_validator

from mgcontroller.settings.calendar import midnight_before
from mgcontroller.settings.json_path import JsonPath
from mgcontroller.settings.secret import Secret
from mgcontroller.sources.intervals import Intervals
from mgcontroller.sources.providers.base import Provider, Url
from mgcontroller.sources.providers.columns import read_columns, read_reply
from mgcontroller.sources.providers.http import Client, FetchError
from mgcontroller.sources.settings import SeriesSettings
from mgcontroller.sources.units import currency_of
from mgcontroller.timeline import format_utc

_PLACEHOLDER = re.compile(r"\{(\w+)(?::([^{}]+))?\}")
# A body has braces of its own, as in GraphQL, so only the known names count there.
_BODY_PLACEHOLDER = re.compile(r"\{(start|end|now|key)(?::([^{}]+))?\}")
_KEY = "{key}"
_HEADER_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+")
_HEADER_VALUE = re.compile(r"[ -~]*")
_SECRET_HEADER = re.compile(r"authorization|cookie|key|token|secret|password", re.IGNORECASE)


def _headers(table: object, info: ValidationInfo) -> object:
    if not isinstance(table, dict):
        raise ValueError('must be a table, such as { Accept = "text/csv" }')
    for name, value in table.items():
        if not _HEADER_NAME.fullmatch(name):
            raise ValueError(f"{name!r} is not the name of a header")
        if isinstance(value, dict):
            continue
        if not isinstance(value, str) or not _HEADER_VALUE.fullmatch(value):
            raise ValueError(f"{name} must be one line of ASCII text")
        if _SECRET_HEADER.search(name) and _KEY not in value:
            raise ValueError(f'{name} is a secret; use {{ env = "NAME" }}, {{ file = "PATH" }} or "Bearer {_KEY}"')
    return {
        name: Secret.model_validate(value, context=info.context) if isinstance(value, dict) else value.strip()
        for name, value in table.items()
    }


_ValueOf = Callable[[re.Match[str]], str]
Days = Annotated[int, Field(strict=True, ge=0, le=366)]


class AnyUrl(Provider):
    name = "url"
    series_keys = tuple(key for key in SeriesSettings.file_keys() if key != "file")

    url: Url = Field(repr=False, description="The address. It may hold {start}, {end}, {now} and {key}.")
    key: Secret | None = Field(None, description="What {key} stands for, in the address, a header or the body.")
    headers: Annotated[dict[str, Secret | str], BeforeValidator(_headers)] = Field(
        {}, description='Request headers: text, { env = "NAME" } or { file = "PATH" }.'
    )
    method: Literal["GET", "POST"] | None = Field(None, description="Absent: POST with a body, and GET without.")
    body: str | dict[str, JsonValue] | None = Field(
        None, repr=False, description="What to POST: text, or a table that is sent as JSON. It may hold placeholders."
    )
    days_back: Days = Field(0, description="{start} is the midnight this many days before today's.")
    days_ahead: Days = Field(2, description="{end} is the midnight this many days after today's.")
    rows_path: JsonPath | None = Field(
        None, description="The JMESPath of a list of rows, or of an object that maps times to values."
    )
    time_path: JsonPath | None = Field(None, description="The time in a row; without rows_path, the list of times.")
    end_path: JsonPath | None = Field(None, description="Likewise the end of a row's interval, if it states one.")
    value_path: JsonPath | None = Field(None, description="The value in a row; without rows_path, the list of values.")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        names = {match[1] for match in _PLACEHOLDER.finditer(self.url)}
        if unknown := names - {"start", "end", "now", "key"}:
            raise ValueError(f"url has the unknown placeholder {{{min(unknown)}}}; use start, end, now or key")
        if "{" in urlsplit(self.url).netloc.rpartition("@")[2]:
            raise ValueError("url cannot have a placeholder in its host")
        if self.method == "GET" and self.body is not None:
            raise ValueError("a body needs the method POST")
        texts = [text for text in (*self.headers.values(), json.dumps(self.body)) if isinstance(text, str)]
        wants_key = "key" in names or any(_KEY in text for text in texts)
        if wants_key != (self.key is not None):
            raise ValueError(f"key and a {_KEY} in the url, a header or the body go together")
        if (self.time_path is None) != (self.value_path is None) or (self.end_path and not self.time_path):
            raise ValueError("time_path and value_path go together, and end_path needs both")
        if (self.rows_path or self.time_path) and (self.column or self.time_column or self.where):
            raise ValueError("column, time_column and where cannot go with paths; filter in rows_path")
        return self

    def fetch(self, client: Client, now: int, zone: ZoneInfo) -> Intervals:
        key = client.reveal(self.key) if self.key else ""
        value_of = self._placeholders(key, now, self.zone(zone))
        url = _PLACEHOLDER.sub(lambda match: quote(value_of(match), safe="" if match[1] == "key" else "/:"), self.url)
        headers = self._filled_headers(client, key)
        if self.body is None and self.method != "POST":
            reply = client.get(url, headers=headers)
        else:
            kind, content = _filled_body(self.body, value_of)
            is_stated = "content-type" in map(str.lower, headers)
            reply = client.post(url, content.encode(), headers if is_stated else headers | {"Content-Type": kind})
        client.currency = currency_of(self.unit or "")
        if self.rows_path or self.time_path:
            return read_columns(self._columns(reply.json()), self.time_path or "", self, zone)
        return read_reply(reply.body, self, zone)

    def _placeholders(self, key: str, now: int, zone: ZoneInfo) -> _ValueOf:
        moment, today = datetime.fromtimestamp(now, zone), midnight_before(now, zone)
        moments = {"now": moment, "start": today - timedelta(self.days_back), "end": today + timedelta(self.days_ahead)}
        return lambda match: key if match[1] == "key" else _written(moments[match[1]], match[2])

    def _filled_headers(self, client: Client, key: str) -> dict[str, str]:
        headers = {}
        for name, value in self.headers.items():
            headers[name] = client.reveal(value) if isinstance(value, Secret) else value.replace(_KEY, key)
            if not _HEADER_VALUE.fullmatch(headers[name]):
                raise FetchError(f"the secret in the header {name} is not one line of ASCII text", is_permanent=True)
        return headers

    def _columns(self, document: Any) -> dict[str, Sequence[Any]]:
        paths = {"time": self.time_path, "end": self.end_path, "value": self.value_path}
        given = {heading: path for heading, path in paths.items() if path}
        if self.rows_path is None:
            columns = {heading: _found(list, path, document) for heading, path in given.items()}
            if len(set(map(len, columns.values()))) > 1:
                raise FetchError("the paths give lists of different lengths; [*] drops nulls, so use rows_path")
            return columns
        if not given:
            by_time = _found(dict, self.rows_path, document)
            return {"time": list(by_time), "value": list(by_time.values())}
        rows = _found(list, self.rows_path, document)
        columns = {heading: list(map(_finder(path), rows)) for heading, path in given.items()}
        for heading, cells in columns.items():
            if rows and all(cell is None for cell in cells):
                raise FetchError(f"{heading}_path finds nothing in any of the reply's {len(rows)} rows")
        return columns


def _filled_body(body: str | dict[str, JsonValue] | None, value_of: _ValueOf) -> tuple[str, str]:
    """Return its media type and text. What is put in is escaped, so that it cannot change the body's structure."""
    text = json.dumps(body) if isinstance(body, dict) else body or ""
    escapes: dict[str, tuple[str, Callable[[str], str]]] = {
        "{": ("application/json", lambda value: json.dumps(value)[1:-1]),
        "<": ("application/xml", html.escape),
    }
    opening = text.lstrip()[:1].replace("[", "{")
    kind, escape = escapes.get(opening, ("application/x-www-form-urlencoded", quote_plus))
    return kind, _BODY_PLACEHOLDER.sub(lambda match: escape(value_of(match)), text)


def _written(moment: datetime, layout: str | None) -> str:
    seconds = int(moment.timestamp())
    named = {None: format_utc(seconds), "unix": str(seconds), "unix_ms": str(seconds * 1000)}
    return named.get(layout) or moment.strftime(layout or "")


def _finder(path: str) -> Callable[[Any], Any]:
    import jmespath

    return jmespath.compile(path).search


def _found(kind: type, path: str, document: Any) -> Any:
    found = _finder(path)(document)
    if not isinstance(found, kind):
        wanted = "list" if kind is list else "object of times and values (a list needs time_path and value_path)"
        raise FetchError(f"the reply has no {wanted} at {path}")
    return found
