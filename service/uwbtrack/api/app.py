"""The FastAPI application."""

from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, FastAPI
from fastapi.middleware.cors import CORSMiddleware
from starlette.routing import BaseRoute

from uwbtrack.api.access import AccessControl, needed_scope
from uwbtrack.api.bodies import MAX_DOCUMENT, BodyBudget
from uwbtrack.api.pages import add_pages
from uwbtrack.api.posting import Shortcut
from uwbtrack.api.problems import documented, install_handlers
from uwbtrack.api.routes import (
    anchors,
    calibration,
    floor_plans,
    health,
    history,
    live,
    models,
    omlox,
    omlox_socket,
    range_calibration,
    ranges,
    readings,
    report,
    rooms,
    rules,
    sources,
    summary,
    tag_details,
    tag_sheets,
    tokens,
    webhooks,
    zones,
)
from uwbtrack.api.stock_responses import StockResponses
from uwbtrack.runtime.service import Service


class Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Add what the access middleware enforces, which FastAPI cannot see."""
        description = super().openapi()
        description["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        for path, operations in description["paths"].items():
            for method, operation in operations.items():
                if scope := needed_scope(method.upper(), path):
                    operation["security"] = [{"token": [scope]}, {}]
        return description


@cache
def prepared_routes() -> Sequence[BaseRoute]:
    """Return the routes, which hold nothing of any one service.

    FastAPI prepares a route when a request first reaches it. For all of them that takes about half a second on the
    event loop, during which no reading would be acknowledged. So they are prepared here, by matching an unknown path.
    """
    router = APIRouter(generate_unique_id_function=lambda route: route.name)
    common = documented(401, 403, 404, 503)
    router.include_router(readings.router, responses=common)
    router.include_router(ranges.router, responses=common)
    for module in (
        *(anchors, history, tag_details, live, rooms, models),
        *(calibration, range_calibration, sources, zones, rules, summary, report, tokens, webhooks),
    ):
        router.include_router(module.router, responses=common, max_body_size=MAX_DOCUMENT)
    router.include_router(tag_sheets.router, responses=common)
    router.include_router(floor_plans.router, responses=common)
    router.include_router(omlox.router)
    router.include_router(omlox_socket.router)
    router.include_router(health.router, responses=documented(401, 403))
    for route in router.routes:
        route.matches({"type": "http", "method": "GET", "path": "/none", "headers": []})
    return router.routes


def create_app(service: Service) -> FastAPI:
    app = Application(
        title="uwbtrack",
        version=version("uwbtrack"),
        description=f"Real-time tracking for UWB positioning. Units are metres and seconds.\n{live.DESCRIPTION}",
        lifespan=lambda _: service.running(),
        openapi_url=None,
        docs_url=None,
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    app.state.service, app.state.bodies = service, BodyBudget()
    app.router.routes.extend(prepared_routes())
    origins = [origin.lower().rstrip("/") for origin in service.settings.allow_origin]
    add_pages(app, origins)
    install_handlers(app)
    app.add_middleware(Shortcut, service=service)
    app.add_middleware(AccessControl, settings=service.settings, keyring=service.keyring)
    if origins:
        app.add_middleware(CORSMiddleware, allow_origins=origins, allow_methods=["*"], allow_headers=["*"])
    app.add_middleware(StockResponses)
    return app
