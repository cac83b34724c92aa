"""Routes for what a model has learned: coefficients, their path, effects, outliers, predictions."""

from fastapi import APIRouter, Request, Response

from app.api.shared.answers import answer
from app.api.shared.body import body_of
from app.api.shared.fit_schemas import Coefficients, Effects, Outliers, Predictions, RidgePath
from app.api.shared.openapi import rows_body
from app.api.shared.parameters import documented, name_of, parse_query, services_of
from app.models.queries.fits import CoefficientsQuery, EffectsQuery, OutliersQuery, PathQuery
from app.models.queries.predict import PredictQuery

router = APIRouter(tags=["streaming"])


@router.get(
    "/v1/models/{name}/coefficients",
    response_model=Coefficients,
    openapi_extra=documented(CoefficientsQuery),
)
async def coefficients(request: Request) -> Response:
    """Solve now, for any alpha, over every row acknowledged so far or a selection of them."""
    name, query = name_of(request), parse_query(request, CoefficientsQuery)
    return answer(await services_of(request).query.coefficients(name, query))


@router.get("/v1/models/{name}/path", response_model=RidgePath, openapi_extra=documented(PathQuery))
async def path(request: Request) -> Response:
    """Coefficients, degrees of freedom, bound and score for many alphas, from one decomposition."""
    name, query = name_of(request), parse_query(request, PathQuery)
    return answer(await services_of(request).query.path(name, query))


@router.get(
    "/v1/models/{name}/effects", response_model=Effects, openapi_extra=documented(EffectsQuery)
)
async def effects(request: Request) -> Response:
    """What each column and each pair adds to a prediction, at its knots or levels."""
    name, query = name_of(request), parse_query(request, EffectsQuery)
    return answer(await services_of(request).query.effects(name, query))


@router.get(
    "/v1/models/{name}/outliers", response_model=Outliers, openapi_extra=documented(OutliersQuery)
)
async def outliers(request: Request) -> Response:
    """The rows of the model's sample that it predicts worst. A read key may not see them."""
    name, query = name_of(request), parse_query(request, OutliersQuery)
    return answer(await services_of(request).query.outliers(name, query))


@router.post(
    "/v1/models/{name}/predict",
    response_model=Predictions,
    openapi_extra=documented(PredictQuery) | rows_body({"X": [[4], [5]]}),
)
async def predict(request: Request) -> Response:
    """One prediction per row, in order. A fixed model gives null for a row with missing cells."""
    name, query = name_of(request), parse_query(request, PredictQuery)
    async with body_of(request) as payload:
        return answer(await services_of(request).predicting.predict(name, payload, query))
