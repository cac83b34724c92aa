"""Define the options of a solve, and refuse those that the chosen solver cannot use."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import (
    BaseModel,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)
from pydantic_core import PydanticCustomError

from sketchcore.errors import InputError
from sketchcore.settings import Criterion

SolverName: TypeAlias = Literal[
    "auto", "direct", "pcg", "ihs", "chowdhury", "chen", "classical", "hessian"
]
Embedding: TypeAlias = Literal[
    "gaussian",
    "srht",
    "countsketch",
    "sparse_sign",
    "uniform",
    "leverage",
    "shrinked_leverage",
    "ridge_leverage",
]
Alpha: TypeAlias = Annotated[float, Field(ge=0, le=1e200)]

DEFAULT_TOL = 1e-6
MAX_SEED = 2**53 - 1  # the largest integer that every JSON reader keeps

# The options that only some solvers can use. `seed` is not among them: it asks for a
# repeatable answer, which `direct` gives too.
_USED_BY: dict[str, tuple[SolverName, ...]] = {
    "tol": ("auto", "direct", "pcg", "ihs", "chowdhury"),
    "max_iter": ("pcg", "ihs", "chowdhury"),
    "embedding": ("pcg", "ihs", "chowdhury", "classical", "hessian"),
    "sketch_size": ("pcg", "ihs", "chowdhury", "chen", "classical", "hessian"),
    "momentum": ("ihs",),
    "refresh": ("chowdhury",),
    "degree": ("chen",),
    "n_models": ("classical", "hessian"),
    "partition": ("classical", "hessian"),
}


class SolveOptions(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """The options of one solve. An option that is None takes the solver's default."""

    solver: SolverName = Field("auto", description="`auto` chooses by shape, sparsity and cost.")
    alpha: Alpha | Literal["auto"] | None = Field(
        None, description="The penalty, as in scikit-learn, or `auto` to choose it. Default 1."
    )
    alphas: tuple[Alpha, ...] = Field(
        (), max_length=100, description="Several penalties in place of `alpha`, solved as a path."
    )
    fit_intercept: bool = Field(True, description="Fit an intercept, which is not penalised.")
    standardize: bool = Field(
        False,
        exclude_if=lambda given: not given,  # so that an older replica can read a job without it
        description="Penalise each coefficient times its feature's standard deviation.",
    )
    criterion: Criterion | None = Field(
        None,
        exclude_if=lambda given: given is None,
        description="What `alpha=auto` minimises, and what scores each of `alphas`.",
    )
    tol: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="Stop when the residual and the coefficients' estimated relative error are "
        "both this small. Default 1e-6.",
    )
    max_iter: int | None = Field(
        None, ge=1, le=100_000, description="The most iterations for each alpha."
    )
    embedding: Embedding | None = Field(None, description="How the sketch is drawn.")
    sketch_size: int | None = Field(
        None,
        ge=1,
        le=2**31 - 1,
        description="Rows of the sketch, or its columns for wide data. `ihs` starts from it.",
    )
    seed: int | None = Field(
        None, ge=0, le=MAX_SEED, description="The same seed gives the same answer."
    )
    momentum: bool | None = Field(
        None, description="`ihs`: try Polyak's update before the gradient update. Default true."
    )
    refresh: bool | None = Field(
        None, description="`chowdhury`: draw a fresh sketch for each step. Default false."
    )
    degree: int | None = Field(
        None, ge=1, le=16, description="`chen`: fit each feature's powers from 1 to this."
    )
    n_models: int | None = Field(
        None, ge=1, le=10_000, description="`classical`, `hessian`: solutions to average."
    )
    partition: bool | None = Field(
        None,
        description="`classical`, `hessian`: deal the rows out to the `n_models` solutions, "
        "in place of independent sketches.",
    )

    @classmethod
    def checked(cls, **options: Any) -> Self:
        """Return the options, or raise an `InputError` that says in sentences what is wrong."""
        try:
            return cls(**options)
        except ValidationError as error:
            faults = (": ".join([*map(str, e["loc"][:1]), e["msg"]]) for e in error.errors())
            raise InputError(" ".join(f"{fault.rstrip('.')}." for fault in faults)) from None

    @property
    def penalties(self) -> tuple[float, ...]:
        """Every alpha to solve for, in the order given. For `auto`, the one to fall back on."""
        return self.alphas or (self.alpha if isinstance(self.alpha, float) else 1.0,)

    @field_validator("alpha", mode="wrap")
    @classmethod
    def _number_or_auto(cls, given: Any, check: ValidatorFunctionWrapHandler) -> Any:
        """Report one fault, and not one for each of the two types."""
        try:
            return check(given)
        except ValidationError as error:
            raise _conflict(f"{error.errors()[0]['msg']}, or 'auto'") from None

    @field_validator("alphas", mode="before")
    @classmethod
    def _split_commas(cls, given: Any) -> Any:
        """Split at commas: a query may say `alphas=1,10` as well as `alphas=1&alphas=10`."""
        items = [given] if isinstance(given, str) else given
        if not isinstance(items, list | tuple):
            return given
        return [a for item in items for a in (item.split(",") if isinstance(item, str) else [item])]

    @model_validator(mode="after")
    def _refuse_unused(self) -> Self:
        for option, solvers in _USED_BY.items():
            if getattr(self, option) is not None and self.solver not in solvers:
                raise _conflict(
                    f"The solver {self.solver} cannot use {option}. Leave it out, or choose a "
                    f"solver that can: {', '.join(solvers)}."
                )
        if self.alpha is not None and self.alphas:
            raise _conflict("Both alpha and alphas were given. Give one of them.")
        if self.criterion and not (self.alphas or self.alpha == "auto"):
            raise _conflict(
                "criterion chooses among alphas, but there is only one. Leave it out, or give "
                "alpha=auto or alphas."
            )
        if self.partition and (self.embedding or self.sketch_size):
            raise _conflict(
                "With partition, n_models alone decides which rows each solution sees. "
                "Leave out embedding and sketch_size."
            )
        return self


def _conflict(message: str) -> PydanticCustomError:
    return PydanticCustomError("unusable_option", "{message}", {"message": message})
