"""Bare gRPC and HTTP clients, which send exactly what they are given."""

import http.client
import json
import ssl
from typing import NamedTuple
from urllib.parse import urlsplit

import grpc
from google.rpc import error_details_pb2
from grpc_status import rpc_status

from simselect_protos.calls import SERVICE_NAME

_SECONDS = 60


class Reply(NamedTuple):
    status: str | int  # gRPC's by name, or HTTP's
    reason: str
    message: str
    body: bytes = b""
    headers: dict | None = None

    @property
    def json(self):
        return json.loads(self.body)


class Grpc:
    def __init__(self, server, token=None, ca=None):
        target, options = f"127.0.0.1:{server.port}", [("grpc.enable_http_proxy", 0)]
        if ca is None:
            self.channel = grpc.insecure_channel(target, options)
        else:
            credentials = grpc.ssl_channel_credentials(ca.read_bytes())
            self.channel = grpc.secure_channel(target, credentials, options)
        self.metadata = [("authorization", f"Bearer {token}")] if token else []

    def send(self, call, data, **options):
        """`call` is one of the service's, or any method's whole path."""
        method = self.channel.unary_unary(call if "/" in call else f"/{SERVICE_NAME}/{call}")
        options = {"metadata": self.metadata, "timeout": _SECONDS, **options}
        try:
            return Reply("OK", "", "", method(data, **options))
        except grpc.RpcError as failure:
            info = error_details_pb2.ErrorInfo()
            if status := rpc_status.from_call(failure):
                status.details[0].Unpack(info)
            return Reply(failure.code().name, info.reason, failure.details())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.channel.close()


class Http:
    def __init__(self, server, token=None, ca=None):
        address = urlsplit(server.http).netloc
        if ca is None:
            self.connection = http.client.HTTPConnection(address, timeout=_SECONDS)
        else:
            trust = ssl.create_default_context(cafile=ca)
            self.connection = http.client.HTTPSConnection(address, timeout=_SECONDS, context=trust)
        self.headers = {"Content-Type": "application/json"}
        if token:
            self.headers["Authorization"] = f"Bearer {token}"

    def request(self, method, path, body=None, headers=None):
        """A header given as None is left out."""
        headers = {k: v for k, v in (self.headers | (headers or {})).items() if v is not None}
        self.connection.request(method, path, body, headers)
        response = self.connection.getresponse()
        content, error = response.read(), {"reason": "", "message": ""}
        if response.status >= 400 and content.startswith(b'{"error"'):
            error = json.loads(content)["error"]
        found = {name.lower(): value for name, value in response.getheaders()}
        return Reply(response.status, error["reason"], error["message"], content, found)

    def send(self, call, body, headers=None):
        data = json.dumps(body).encode() if isinstance(body, dict) else body
        return self.request("POST", f"/v1/{call}", data, headers)

    def call(self, call, **request):
        """The reply to a request that must succeed."""
        reply = self.send(call, request)
        assert reply.status == 200, reply.message
        return reply.json

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.connection.close()
