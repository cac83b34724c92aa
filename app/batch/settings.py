"""The settings of datasets, jobs and solves."""

from pydantic import BaseModel


class BatchSettings(BaseModel, frozen=True):
    """Each field is a `RIDGESTREAM_*` variable."""
