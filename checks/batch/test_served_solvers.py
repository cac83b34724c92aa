"""Each solver gives the same answer over HTTP as in the library."""

import numpy as np
import pytest

from app.api.solve import Solved
from sketchcore.batch import solve
from tests.batch.problems import SHAPES, TALL, WIDE, error, make
from tests.batch.serving import body, ok


@pytest.mark.parametrize("kind", ["weighted", "sparse"])
@pytest.mark.parametrize(
    ("shape", "solver"), [*(("tall", s) for s in TALL), *(("wide", s) for s in WIDE)]
)
def test_each_solver_answers_as_the_library_does(service, shape, solver, kind):
    case = make(kind, *SHAPES[shape])
    options = {"solver": solver, "seed": 4}
    if one_shot := solver in ("chen", "classical", "hessian"):
        options["sketch_size"] = 300
    answer = ok(service.http.post("/v1/solve", params=options, **body(case)))
    expected = solve(**case.arguments, **options)
    assert set(answer) == set(Solved.model_validate(answer).model_dump()) - {"path"}
    assert error(answer["coef"], expected.coef) < 1e-9
    np.testing.assert_allclose(answer["intercept"], expected.intercept)
    assert (answer["solver"], answer["converged"]) == (expected.solver, not one_shot)
    assert one_shot or error(answer["coef"], case.exact()[0]) < 1e-6
