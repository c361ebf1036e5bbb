"""Errors as HTTP replies."""

import json
from collections.abc import Mapping

from starlette.responses import Response

from simselect_protos.errors import Error
from simselect_server.dispatch import message_of

HTTP_STATUS = {
    "INVALID_ARGUMENT": 400,
    "UNAUTHENTICATED": 401,
    "PERMISSION_DENIED": 403,
    "NOT_FOUND": 404,
    "ALREADY_EXISTS": 409,
    "FAILED_PRECONDITION": 409,
    "ABORTED": 409,
    "UNAVAILABLE": 503,
}


class ForeignPageError(Error):
    """A web page from elsewhere may be behind the request."""

    status = reason = "PERMISSION_DENIED"


def reply(
    error: Error, code: int | None = None, headers: Mapping[str, str] | None = None
) -> Response:
    body = {"error": {"message": message_of(error), "reason": error.reason, "status": error.status}}
    return Response(
        json.dumps(body, ensure_ascii=False, separators=(",", ":")),
        code or HTTP_STATUS.get(error.status, 500),
        headers,
        media_type="application/json",
    )
