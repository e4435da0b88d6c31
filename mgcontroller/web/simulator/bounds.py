"""What one upload may take, and who may send one."""

from fastapi import Request, Response

from mgcontroller.web.context import refusal

PREFIX = "/api/v1/simulator"
FILE_BYTES = 10_000_000
# The file comes in Base64, beside the choices.
UPLOAD_BYTES = FILE_BYTES * 4 // 3 + 200_000
MOST_UPLOADS = 2
# A connection is sure to stay open for 30 s.
WORK_SECONDS = 28


def is_upload(request: Request) -> bool:
    return request.method == "POST" and request.scope["path"].startswith(f"{PREFIX}/")


def refuse_other_pages(request: Request) -> Response | None:
    """A browser sends JSON to another origin only after asking it, and this server never agrees."""
    is_json = request.headers.get("content-type", "").partition(";")[0].strip().lower() == "application/json"
    if is_json and request.headers.get("sec-fetch-site", "same-origin") == "same-origin":
        return None
    return refusal(403, "the simulator takes only application/json, and only from its own page")
