"""Build the FastAPI application that each worker runs."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline
from threadpoolctl import threadpool_limits

from app.api import columns, datasets, fits, health, jobs, models, rows, slices, solve, state
from app.api.shared import openapi, problems
from app.api.shared.access import Access
from app.api.shared.observation import Observation
from app.api.shared.relative_links import RelativeLinks
from app.api.shared.shortcuts import Shortcuts
from app.batch.services import running_batch
from app.page import add_page
from app.server.in_flight import InFlight
from app.server.log_format import configure_logging
from app.services import Services
from app.settings import Settings
from app.store.inspection import find_risks

log = logging.getLogger(__name__)


def create_app() -> FastAPI:
    """Return the application, with its settings from the environment."""
    settings = Settings()
    configure_logging(settings)
    # Requests run side by side in threads, and more BLAS threads only slow small decompositions.
    threadpool_limits(1)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, Any]]:
        services = Services(settings)
        inspection = asyncio.create_task(_warn_of_risks(services))
        try:
            async with running_batch(settings, services.database) as batch:
                in_flight = InFlight(settings.max_inflight_bytes)
                yield {"services": services, "in_flight": in_flight, "batch": batch}
        finally:
            inspection.cancel()
            await services.close()

    app = FastAPIOffline(
        title="ridgestream",
        summary="Ridge regression on data that keeps arriving.",
        version=version("ridgestream"),
        redoc_url=None,
        lifespan=lifespan,
        exception_handlers=problems.HANDLERS,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"tryItOutEnabled": True, "validatorUrl": None},
        # We have our own logs and metrics, and looking for a provider takes a tenth of a request.
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    for routes in (rows, columns, fits, slices, models, state, solve, datasets, jobs):
        app.include_router(routes.router, responses=problems.RESPONSES)
    app.include_router(health.router)
    add_page(app)
    openapi.complete(app)

    app.add_middleware(RelativeLinks)  # the innermost comes first
    app.add_middleware(Shortcuts, endpoints={"rows": rows.add_rows, "predict": fits.predict})
    app.add_middleware(Access, settings=settings)
    if settings.allowed_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.allowed_origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=["Retry-After", "X-Request-Id"],
        )
    app.add_middleware(Observation)
    return app


async def _warn_of_risks(services: Services) -> None:
    for risk in await find_risks(services.database):
        log.warning("%s", risk)
