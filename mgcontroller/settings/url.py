"""A setting that holds a web address."""

from contextlib import suppress
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator


def _address(url: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url
    raise ValueError("must be an address that starts with http:// or https://")  # not quoted: it may hold a key


Url = Annotated[str, AfterValidator(_address)]
