"""Call the two busiest routes directly, as FastAPI's routing costs more than a one-row request."""

import re
from collections.abc import Awaitable, Callable, Mapping
from types import SimpleNamespace

from fastapi import Request, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.shared.problems import problem
from app.errors import Refusal
from sketchcore.errors import InputError

Endpoint = Callable[[Request], Awaitable[Response]]


class Shortcuts:
    """Middleware that answers `POST /v1/models/{name}/KEY` with `endpoints[KEY]`.

    The endpoints are ordinary routes too, which is how OpenAPI comes to describe them.
    """

    def __init__(self, app: ASGIApp, endpoints: Mapping[str, Endpoint]) -> None:
        self._app, self._endpoints = app, endpoints
        self._path = re.compile(rf"/v1/models/([^/]+)/({'|'.join(endpoints)})")
        self._routes = {key: SimpleNamespace(path="/v1/models/{name}/" + key) for key in endpoints}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        match = scope.get("method") == "POST" and self._path.fullmatch(scope["path"])
        if not match:
            await self._app(scope, receive, send)
            return
        name, key = match.groups()
        scope["path_params"], scope["route"] = {"name": name}, self._routes[key]
        try:
            response = await self._endpoints[key](Request(scope, receive))
        except (Refusal, InputError) as error:
            response = problem(error)
        await response(scope, receive, send)
