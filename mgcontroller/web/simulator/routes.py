"""The simulator's routes. They keep nothing: the page sends the file with each request."""

import asyncio
import os
import sys
from contextlib import suppress

from fastapi import APIRouter, Request, Response

from mgcontroller.studies.two_regions.sample import sample_csv
from mgcontroller.web.context import refusal, reply
from mgcontroller.web.simulator.bounds import FILE_BYTES, PREFIX, WORK_SECONDS

router = APIRouter(prefix=PREFIX, include_in_schema=False)

_STATUS_OF_EXIT = {0: 200, 2: 422}
_INHERITED = ("PATH", "LD_LIBRARY_PATH", "SYSTEMROOT", "PYTHONTZPATH")


@router.get("/start")
def start() -> Response:
    return reply({"file_bytes": FILE_BYTES, "sample": sample_csv()})


@router.post("/columns")
async def columns(request: Request) -> Response:
    return await _in_worker("columns", await request.body())


@router.post("/run")
async def run(request: Request) -> Response:
    return await _in_worker("run", await request.body())


async def _in_worker(job: str, body: bytes) -> Response:
    """Even the JSON is parsed there, since this interpreter also runs the control cycle."""
    environment = {name: os.environ[name] for name in _INHERITED if name in os.environ}
    environment |= {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    worker = await asyncio.create_subprocess_exec(
        *(sys.executable, "-B", "-P", "-m", "mgcontroller.web.simulator.worker", job, str(WORK_SECONDS)),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.DEVNULL,
        env=environment,
    )
    try:
        answer, _ = await asyncio.wait_for(worker.communicate(body), WORK_SECONDS)
    except TimeoutError:
        return refusal(503, f"this took more than {WORK_SECONDS} s; try again, or with fewer rows and columns")
    finally:
        with suppress(ProcessLookupError):
            worker.kill()
        await worker.wait()
    if answer and worker.returncode in _STATUS_OF_EXIT:
        return Response(answer, _STATUS_OF_EXIT[worker.returncode], media_type="application/json")
    return refusal(422, "the simulator could not finish with this file; try it as CSV, with fewer rows and columns")
