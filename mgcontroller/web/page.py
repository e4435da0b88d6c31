"""The page's own files. They are the same for every site and hold no data, so they need no token."""

import gzip
import hashlib
from functools import cache
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response

from mgcontroller.documents.page import CHART_SCRIPT

_FOLDER = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_FILES = {f"/static/{path.name}": path for path in _FOLDER.iterdir() if path.suffix in _TYPES} | {
    "/": _FOLDER / "index.html",
    "/static/plotly.js": CHART_SCRIPT,
}
PAGE_PATHS = frozenset(_FILES)

router = APIRouter(include_in_schema=False)


@router.get("/")
@router.get("/static/{name}")
def page_file(request: Request) -> Response:
    if (path := _FILES.get(request.scope["path"])) is None:
        raise HTTPException(404)
    packed, tag = _pack(path)
    # The browser keeps its copy but asks each time, so an upgrade shows at once.
    headers = {"Cache-Control": "no-cache", "ETag": tag, "Vary": "Accept-Encoding"}
    if request.headers.get("if-none-match") == tag:
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(packed, headers=headers | {"Content-Encoding": "gzip"}, media_type=_TYPES[path.suffix])
    return Response(path.read_bytes(), headers=headers, media_type=_TYPES[path.suffix])


@cache
def _pack(path: Path) -> tuple[bytes, str]:
    packed = gzip.compress(path.read_bytes(), compresslevel=5, mtime=0)
    return packed, f'W/"{hashlib.sha256(packed).hexdigest()[:16]}"'
