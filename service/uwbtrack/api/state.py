"""What the application keeps for its routes."""

from starlette.requests import HTTPConnection

from uwbtrack.api.bodies import BodyBudget
from uwbtrack.runtime.service import Service


def service_of(connection: HTTPConnection) -> Service:
    service: Service = connection.app.state.service
    return service


def bodies_of(connection: HTTPConnection) -> BodyBudget:
    bodies: BodyBudget = connection.app.state.bodies
    return bodies
