"""The settings of datasets, jobs and solves."""

from pydantic import BaseModel, Field

from sketchcore.limits import MIB


class BatchSettings(BaseModel, frozen=True):
    """Each field is a `RIDGESTREAM_*` variable."""

    max_solves: int = Field(2, gt=0)
    max_waiting_solves: int = Field(32, ge=0)
    max_solve_seconds: float = Field(3600.0, gt=0)
    max_solve_bytes: int = Field(4096 * MIB, gt=0)
    max_coefficients: int = Field(10_000_000, gt=0)

    max_datasets: int = Field(1000, gt=0)
    max_dataset_bytes: int = Field(4096 * MIB, gt=0)
    dataset_seconds: int = Field(24 * 3600, gt=0, le=10**9)

    max_running_jobs: int = Field(1, ge=0)
    max_queued_jobs: int = Field(100, gt=0)
    job_seconds: int = Field(24 * 3600, gt=0, le=10**9)
    job_lease_seconds: float = Field(10.0, ge=1, le=10**6)
