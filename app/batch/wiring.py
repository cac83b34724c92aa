"""What batch mode adds to the application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import APIRouter

from app.services import Services

ROUTERS: list[APIRouter] = []


@asynccontextmanager
async def running(services: Services) -> AsyncIterator[dict[str, Any]]:
    """Yield what the routes find in `request.state`, for as long as the worker serves."""
    yield {}
