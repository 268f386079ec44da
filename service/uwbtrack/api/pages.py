"""The console and the API's own page. All that they need is served from here, because plants are often offline."""

from importlib.resources import files

from fastapi import FastAPI, Request
from fastapi.responses import HTMLResponse, JSONResponse
from fastapi.staticfiles import StaticFiles

from uwbtrack.api.proxies import public_prefix

_POLICY = "default-src 'self'; img-src 'self' data: blob:; style-src 'self' 'unsafe-inline'; frame-ancestors 'self'"


def add_pages(app: FastAPI, origins: list[str]) -> None:
    headers = {"Content-Security-Policy": " ".join([_POLICY, *origins]), "Cache-Control": "no-cache"}

    def serve(path: str, name: str) -> None:
        html = files("uwbtrack.web").joinpath(name).read_bytes()

        async def page(_: Request) -> HTMLResponse:
            return HTMLResponse(html, headers=headers)

        app.add_route(path, page, include_in_schema=False)

    async def description(request: Request) -> JSONResponse:
        return JSONResponse(app.openapi() | {"servers": [{"url": public_prefix(dict(request.scope["headers"]))}]})

    app.add_route("/openapi.json", description, include_in_schema=False)
    serve("/", "map.html")
    serve("/docs", "docs.html")
    app.mount("/static/swagger", StaticFiles(packages=[("fastapi_swagger", "resources")]))
    app.mount("/static", StaticFiles(packages=[("uwbtrack.web", "static")]))
