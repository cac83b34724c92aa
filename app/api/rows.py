"""The route that stores a batch of rows, or those of a dataset."""

from fastapi import APIRouter, Request, Response
from pydantic import Field

from app.api.shared.answers import ACCEPTED, accepted
from app.api.shared.batch_parameters import EXAMPLE, batch_of
from app.api.shared.body import body_of
from app.api.shared.openapi import rows_body
from app.api.shared.parameters import documented, key_of, name_of, parse_query, services_of
from app.errors import Refusal
from app.model_settings import BatchOptions
from sketchcore.io import Payload
from sketchcore.options import ReadOptions

router = APIRouter(tags=["streaming"])

_NOT_FOR_DATASETS = {*ReadOptions.model_fields, "taken_back_after", "after_key"} - {
    "schema_",
    "ignore",
}


class RowsQuery(BatchOptions, frozen=True):
    dataset: str | None = Field(
        None, pattern=r"^[\w-]{1,64}$", description="Learn this dataset's rows, and send no body."
    )
    after_key: str | None = Field(
        None,
        min_length=1,
        max_length=1024,
        description="Store this batch only after the one with this `Idempotency-Key`, so that both "
        "can be in flight at once and keep their order.",
    )

    def check_dataset(self, payload: Payload) -> None:
        """Refuse what cannot come with a dataset."""
        if payload.data:
            raise Refusal("Both a dataset and a body were given. Send one of them.")
        if given := sorted(self.model_fields_set & _NOT_FOR_DATASETS):
            raise Refusal(
                f"{', '.join(given)} cannot be used with a dataset, whose rows were read by its "
                "upload. Give it there, or as a setting when you create the model."
            )


@router.post(
    "/v1/models/{name}/rows",
    responses=ACCEPTED,
    openapi_extra=documented(RowsQuery, keyed=True) | rows_body(EXAMPLE, required=False),
)
async def add_rows(request: Request) -> Response:
    """Store one batch, whole or not at all. An unknown model is created with the defaults."""
    name, query, key = name_of(request), parse_query(request, RowsQuery), key_of(request)
    services = services_of(request)
    async with body_of(request) as payload:
        if query.dataset is None:
            return accepted(await services.ingest.rows(name, payload, query, key, query.after_key))
        query.check_dataset(payload)
    datasets = batch_of(request).datasets
    return accepted(await services.learning.learn(name, datasets, query.dataset, query, key))
