"""The page at `/`: static files that use the same routes as any other client."""

import mimetypes
from pathlib import Path

from fastapi import FastAPI, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

_HERE = Path(__file__).parent
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",  # the browser refuses to turn a string into markup
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "Cache-Control": "no-cache",  # after an upgrade, old modules must not meet new ones
}


def add_page(app: FastAPI) -> None:
    """Serve the page. It holds no data, so it needs no key."""
    # Some systems call .js plain text, and browsers do not run such modules.
    mimetypes.add_type("text/javascript", ".js")
    app.add_api_route("/", _page, methods=["GET", "HEAD"], include_in_schema=False)
    app.mount("/assets", _Assets(directory=_HERE / "assets"))


async def _page() -> FileResponse:
    return FileResponse(_HERE / "index.html", headers=_HEADERS)


class _Assets(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_HEADERS)
        return response
