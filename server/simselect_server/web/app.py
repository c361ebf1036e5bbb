"""The routes of the HTTP port."""

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import BaseRoute, Route

from simselect_protos.calls import CALLS
from simselect_protos.errors import Error
from simselect_server.api.service import Service
from simselect_server.web import codec, errors


def application(service: Service) -> Starlette:
    routes: list[BaseRoute] = [
        *(_call_route(service, call) for call in CALLS),
        Route("/health", lambda _: JSONResponse({"status": "serving"})),
    ]
    return Starlette(routes=routes)


def _call_route(service: Service, call: str) -> Route:
    def answer(body: bytes) -> Response:
        try:
            reply = service.handler(call)(codec.read(body, CALLS[call].request()))
        except Error as error:
            return errors.reply(error)
        return Response(codec.write(reply), media_type="application/json")

    async def endpoint(request: Request) -> Response:
        return await run_in_threadpool(answer, await request.body())

    return Route(f"/v1/{call}", endpoint, methods=["POST"])
