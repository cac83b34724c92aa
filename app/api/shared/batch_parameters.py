"""Parse and document the parameters of the routes for solves, datasets and jobs."""

from typing import Annotated, Any

from fastapi import Path, Request
from pydantic import Field

from app.api.shared.openapi import rows_body
from app.api.shared.parameters import documented
from app.batch.services import BatchServices
from app.errors import Refusal
from sketchcore.batch import SolveOptions
from sketchcore.batch.read_options import MODEL_ONLY, check_read_options
from sketchcore.io import Payload
from sketchcore.options import ReadOptions

# Wider than the ids that are given out, so that a mistyped one is 404. No brace can get into a key.
_ID_PATTERN = r"^[A-Za-z0-9_-]{1,64}$"

Id = Annotated[str, Path(pattern=_ID_PATTERN)]

EXAMPLE = {"X": [[1], [2], [3]], "y": [2, 4, 6]}


class SolveQuery(ReadOptions, SolveOptions, frozen=True):
    dataset: str | None = Field(
        None, pattern=_ID_PATTERN, description="Solve this dataset, and send no body."
    )

    @property
    def reading(self) -> ReadOptions:
        return ReadOptions(**self.model_dump(include=self._given(ReadOptions)))

    @property
    def options(self) -> SolveOptions:
        return SolveOptions(**self.model_dump(include=self._given(SolveOptions)))

    def check_source(self, payload: Payload) -> None:
        """Refuse a request without exactly one source of rows, or with unusable options."""
        check_read_options(self)
        if self.dataset is None:
            if not payload.data:
                raise Refusal("There are no rows. Send them as the body, or name a dataset=ID.")
        elif payload.data:
            raise Refusal("Both a dataset and a body were given. Send one of them.")
        elif given := self.reading.model_dump(exclude_unset=True):
            raise Refusal(
                f"{', '.join(sorted(given))} cannot be used with a dataset, whose columns were "
                "settled by its upload. Upload it again with these parameters."
            )

    def _given(self, model: type[ReadOptions | SolveOptions]) -> set[str]:
        return self.model_fields_set & set(model.model_fields)


def documented_for_batch(model: type[ReadOptions], keyed: bool = False) -> dict[str, Any]:
    """Return a batch route's `openapi_extra`, without the parameters that it refuses."""
    parameters = documented(model, keyed)["parameters"]
    usable = [p for p in parameters if p["name"] not in ("schema", *MODEL_ONLY)]
    return {"parameters": usable} | rows_body(EXAMPLE, required=model is not SolveQuery)


def batch_of(request: Request) -> BatchServices:
    batch: BatchServices = request.scope["state"]["batch"]
    return batch
