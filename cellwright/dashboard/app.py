"""The dashboard's routes."""

import asyncio
import contextlib
import json
import math
import socket
import time
from collections.abc import Awaitable, Callable
from importlib.resources import files
from typing import Any, Literal

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse, JSONResponse, RedirectResponse
from pydantic import BaseModel

from cellwright.cell_link import CellLink, NoAnswer, new_id
from cellwright.dashboard.expiry import SENT_HEADER, Expiry
from cellwright.dashboard.gate import COOKIE, Gate
from cellwright.dashboard.metrics import exposition
from cellwright.dashboard.view import View
from tasks.core.errors import CellError, InputError, Problem, Refusal
from tasks.loading.documents import MAX_FILE_BYTES, decoded
from tasks.loading.fields import Name
from tasks.protocol.messages import Decision, Id, StepNumberText
from tasks.protocol.reports import JobReport, Status
from tasks.protocol.requests import ClearSignals, Operate, Reset

_PAGE = files("cellwright.dashboard") / "page"
_FILES = {name: _PAGE / name for name in ("page.js", "scene.js", "page.css")} | {
    "plotly.js": files("plotly") / "package_data/plotly.min.js"
}
_HEADERS = {
    # Plotly builds its shaders' code as it runs, and writes its own styles.
    "Content-Security-Policy": "default-src 'self'; script-src 'self' 'unsafe-eval'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; frame-ancestors 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}
_FRESH_WALL_S = 0.15  # All open pages share one snapshot for this long.
_JOB_FILE = {"requestBody": {"required": True, "content": {"application/yaml": {"schema": {"type": "string"}}}}}


class Queued(BaseModel):
    """A job that has been checked and queued."""

    job: str
    warnings: tuple[Problem, ...]


class Refused(BaseModel):
    """Why a request was not carried out."""

    errors: list[Problem]


# Unknown keys are refused, or a misspelt `job` would operate the whole cell.
class Control(BaseModel, extra="forbid", frozen=True):
    """What an action applies to: one job, or else the whole cell."""

    job: Id | None = None
    step: StepNumberText | None = None  # The one to reset, instead of all.
    decision: Decision | None = None
    signal: Name | None = None  # The one to clear, instead of all.


_WHOLE_CELL = Control()
_Action = Literal["pause", "resume", "cancel", "stop", "reset", "clear_signals"]


def _refused(code: int, *problems: Problem) -> JSONResponse:
    return JSONResponse(Refused(errors=list(problems)).model_dump(), code)


def make_app(view: View, gate: Gate, expiry: Expiry) -> FastAPI:
    """Return the web application for one cell."""
    client = view.client
    refusals: dict[int | str, Any] = {code: {"model": Refused} for code in (400, 409, 503)}
    app = FastAPI(title="Cellwright", version="1", docs_url=None, redoc_url=None, responses=refusals)
    live_json = b""
    live_made_s = -math.inf

    @app.middleware("http")
    async def guard(request: Request, serve: Callable[[Request], Awaitable[Response]]) -> Response:
        request.state.expires_wall_s = expiry.of_request(request.headers.get(SENT_HEADER))
        refusal = gate.refusal(request)
        response = _refused(refusal[0], Problem(refusal[1])) if refusal else await serve(request)
        # A browser logs every refusal as an error of the page, so the page asks for its own in a plain answer.
        if not refusal and "x-cellwright-page" in request.headers:
            response.status_code = 200
        response.headers.update(_HEADERS)
        return response

    @app.exception_handler(CellError)
    async def explain(_: Request, error: CellError) -> Response:
        if isinstance(error, InputError):
            return _refused(409 if isinstance(error, Refusal) else 400, *error.problems)
        return _refused(503, Problem(str(error)))

    @app.get("/api/status")
    async def status() -> Status:
        """The robots, the jobs and the net's marking."""
        return await client.status()

    @app.post("/api/jobs", status_code=201, openapi_extra=_JOB_FILE)
    async def submit(request: Request) -> Queued:
        """Check and queue the job file that is the body."""
        body = b""
        async for chunk in request.stream():
            body += chunk
            if len(body) > MAX_FILE_BYTES:
                break
        report, warnings = await client.submit(
            decoded(body, "job"), "job", {}, expires_wall_s=request.state.expires_wall_s
        )
        return Queued(job=report.job, warnings=warnings)

    @app.get("/api/jobs/{job}")
    async def report(job: Id) -> JobReport | None:
        """A job's outcome and its steps."""
        return (await client.query(job)).report

    @app.post("/api/control/{action}")
    async def control(request: Request, action: _Action, order: Control = _WHOLE_CELL) -> Control:
        """Operate a job, or the whole cell. A stop or a cancel returns once the arms are at rest."""
        # What stops motion is carried out however late it comes.
        if action == "stop":
            await client.stop_known(order.job)
        elif action == "cancel":
            await client.cancel(order.job)
        elif action == "pause":
            await client.operate(Operate(id=new_id(), kind="pause", job=order.job))
        elif action == "clear_signals":
            # It expires too, or it could discard a signal that was sent long after the click.
            await client.operate(ClearSignals(id=new_id(), name=order.signal), request.state.expires_wall_s)
        elif action == "reset":
            reset = Reset(id=new_id(), job=order.job, step=order.step, decision=order.decision)
            await client.operate(reset, request.state.expires_wall_s)
        else:
            await client.operate(Operate(id=new_id(), kind="resume", job=order.job), request.state.expires_wall_s)
        return order

    @app.get("/metrics", response_class=Response)
    async def metrics() -> Response:
        """In Prometheus' text format."""
        return Response(exposition(view), media_type="text/plain; version=0.0.4")

    @app.get("/", include_in_schema=False)
    async def page(request: Request) -> Response:
        if gate.token and "token" in request.query_params:  # Out of the address bar, and so out of the history.
            response = RedirectResponse("/", 303)
            response.set_cookie(COOKIE, gate.token, httponly=True, samesite="lax")
            return response
        return FileResponse(str(_PAGE / "index.html"))

    @app.get("/page/live", include_in_schema=False)
    async def live() -> Response:
        nonlocal live_json, live_made_s
        if time.monotonic() - live_made_s > _FRESH_WALL_S:
            live_made_s = time.monotonic()
            live_json = json.dumps(view.live()).encode()
        return Response(live_json, media_type="application/json", headers={"Cache-Control": "no-store"})

    @app.get("/page/layout", include_in_schema=False)
    async def layout() -> Response:
        if view.layout is None:
            raise NoAnswer("the orchestrator has not described the cell yet")
        return Response(view.layout.model_dump_json(), media_type="application/json")

    @app.get("/page/net.svg", include_in_schema=False)
    async def net() -> Response:
        return Response(view.net_svg or '<svg xmlns="http://www.w3.org/2000/svg"/>', media_type="image/svg+xml")

    @app.get("/page/{name}", include_in_schema=False)
    async def file(name: str) -> Response:
        return FileResponse(str(_FILES[name])) if name in _FILES else _refused(404, Problem("there is no such file"))

    return app


class _Server(uvicorn.Server):
    capture_signals = contextlib.nullcontext  # type: ignore[assignment]  # The daemon has its own handlers.


async def serve(client: CellLink, listener: socket.socket, gate: Gate, on_ready: Callable[[], None]) -> None:
    """Serve the dashboard on a socket that is listening already, until cancelled."""
    view = View(client)
    expiry = Expiry()
    server = _Server(uvicorn.Config(make_app(view, gate, expiry), log_config=None, log_level="warning", lifespan="off"))
    async with client.link.connected():
        on_ready()
        await asyncio.gather(view.keep_asking(), expiry.watch(), server.serve([listener]))
