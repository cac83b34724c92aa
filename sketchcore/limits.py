"""The sizes past which a batch is refused, before memory is spent on it."""

from pydantic import BaseModel, Field

MIB = 2**20


class Limits(BaseModel, frozen=True):
    """The limits on one batch. Each is also a setting of the service, which a refusal names."""

    max_decoded_bytes: int = Field(
        1024 * MIB, gt=0, description="A batch after decompression, and as float64 numbers."
    )
    max_rows: int = Field(50_000_000, gt=0, description="Rows in one batch, declared or real.")
    max_features: int = Field(1_048_576, gt=0, description="Features, after one-hot encoding.")
    max_columns: int = Field(131_072, gt=0, description="Columns of a table, used or not.")
    max_targets: int = Field(1024, gt=0, description="Targets.")
    max_levels: int = Field(10_000, gt=0, description="Levels of one categorical column.")
    max_nesting: int = Field(32, gt=0, description="Depth of nesting in JSON.")
