"""The dashboard's routes. Each answers only GET, and none changes a study."""

from collections.abc import Callable
from importlib import resources
from pathlib import Path

from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware, RequestResponseEndpoint
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from manypeaks.cli.dashboard import access, curves, panels, selection
from manypeaks.cli.dashboard.following import Results
from manypeaks.cli.dashboard.source import Source
from manypeaks.cli.output.summary import to_json
from manypeaks.client import InvalidError, ManypeaksError, NotFoundError

_STATIC = Path(__file__).with_name("static")
_FILES = {
    "/": _STATIC / "studies.html",
    "/study": _STATIC / "study.html",
    "/static/tables.css": _STATIC.parents[1] / "report" / "tables.css",
}


def create_app(source: Source, guard: access.Guard) -> Starlette:
    """Return the web application that shows the studies of `source`."""

    async def guarded(request: Request, answer: RequestResponseEndpoint) -> Response:
        response = guard.refusal(request.headers) or await answer(request)
        response.headers.update(access.HEADERS | {"cache-control": "private, no-cache"})
        return response

    readers = {"studies": _studies, "summary": _summary, "trials": _trials, "curves": _curves}
    files = _FILES | {"/static/plotly.js": _plotly_js()}
    routes = [
        *(Route(f"/api/{name}", _endpoint(read, source)) for name, read in readers.items()),
        *(Route(address, _file(path)) for address, path in files.items()),
        Mount("/static", StaticFiles(directory=_STATIC)),
    ]
    return Starlette(routes=routes, middleware=[Middleware(BaseHTTPMiddleware, dispatch=guarded)])


def _plotly_js() -> Path:
    return Path(str(resources.files("plotly") / "package_data" / "plotly.min.js"))


def _file(path: Path) -> Callable[[Request], Response]:
    """Return an endpoint for one file, which a browser that has it does not fetch again."""
    folder = StaticFiles(directory=path.parent)
    return lambda request: folder.file_response(path, path.stat(), request.scope)


def _endpoint(
    read: Callable[[Source, Request], object], source: Source
) -> Callable[[Request], Response]:
    """Return an endpoint that sends what `read` gives as JSON, or else why it could not."""

    def endpoint(request: Request) -> Response:
        try:
            body, status = read(source, request), 200
        except ManypeaksError as error:
            body = {"problem": str(error)}
            status = {InvalidError: 400, NotFoundError: 404}.get(type(error), 503)
        return Response(to_json(body), status, media_type="application/json")

    return endpoint


def _studies(source: Source, _: Request) -> object:
    reading = source.studies()
    return {"panels": {"studies": panels.studies(reading.state)}, "problem": reading.problem}


def _summary(source: Source, request: Request) -> object:
    """Return a study's panels. Those that show its results are sent once for each revision."""
    snapshot, problem = source.study(request.query_params.get("name", ""))
    results = snapshot.results
    pieces = {"progress": panels.progress(snapshot), "workers": panels.workers(snapshot)}
    if request.query_params.get("revision") != results.revision:
        pieces |= {"designs": panels.designs(results), "failures": panels.failures(results)}
    return {"panels": pieces, "revision": results.revision, "problem": problem}


def _trials(source: Source, request: Request) -> object:
    query = selection.Query.parse(request.query_params.get("view", "{}"))
    return selection.select(_results(source, request), query)


def _curves(source: Source, request: Request) -> object:
    return curves.curves_of(_results(source, request))


def _results(source: Source, request: Request) -> Results:
    return source.study(request.query_params.get("name", ""), refresh=False).state.results
