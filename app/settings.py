"""Define the service's settings. Each is read from a `RIDGESTREAM_*` variable."""

import ipaddress
import os
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, SecretStr, field_validator
from pydantic_core import PydanticUseDefault
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from sketchcore.limits import MIB, Limits

PREFIX = "RIDGESTREAM_"
LINK_SCHEMES = ("tcp://", "udp://", "sctp://")  # of the addresses that Kubernetes puts in variables


def _split(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    items = value.replace(",", " ").split()
    if not items or value.lstrip().startswith(('["', "['", "[]")):
        raise ValueError("give one or more values, separated by commas")
    return items


Names = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]
Secrets = Annotated[tuple[SecretStr, ...], NoDecode, BeforeValidator(_split)]


class Settings(BaseSettings, Limits, frozen=True):  # type: ignore[misc]
    """The settings of one worker. docs/settings.md says what each one does."""

    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_ignore_empty=True, hide_input_in_errors=True, allow_inf_nan=False
    )

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    workers: int = Field(1, gt=0)
    threads: int = Field(min(8, max(2, os.cpu_count() or 2)), gt=0)
    data_dir: Path = Path("ridgestream-data")

    max_store_bytes: int | None = Field(None, ge=0)
    redis_url: SecretStr | None = None
    redis_timeout: float = Field(5.0, gt=0)
    wait_replicas: int = Field(0, ge=0)

    auto_create: bool = True
    idempotency_seconds: int = Field(24 * 3600, gt=0, le=10**9)
    cache_bytes: int = Field(1024 * MIB, ge=0)

    api_keys: Secrets = ()
    read_keys: Secrets = ()
    allowed_origins: Names = ()
    allowed_hosts: Names = ()

    max_body_bytes: int = Field(512 * MIB, gt=0)
    max_inflight_bytes: int = Field(1024 * MIB, gt=0)
    max_state_bytes: int = Field(256 * MIB, gt=0, le=500 * MIB)  # a Redis string ends at 512 MiB
    max_sketched_cells: int = Field(20_000_000_000, gt=0)
    max_models: int = Field(1_000_000, gt=0)
    max_slices: int = Field(1_000_000, gt=0)
    max_backlog_bytes: int = Field(64 * MIB, gt=0)
    max_connections: int = Field(4096, gt=0)
    header_timeout: float = Field(20.0, gt=0)
    body_timeout: float = Field(30.0, gt=0)
    drain_seconds: int = Field(30, gt=0)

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
    max_job_bytes: int | None = Field(None, gt=0)
    job_seconds: int = Field(24 * 3600, gt=0, le=10**9)
    job_lease_seconds: float = Field(10.0, ge=1, le=10**6)

    log_format: Literal["auto", "json", "text"] = "auto"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("port", mode="before")
    @classmethod
    def _ignore_service_link(cls, value: Any) -> Any:
        """Kubernetes sets RIDGESTREAM_PORT=tcp://... if there is a Service of that name."""
        if str(value).startswith(LINK_SCHEMES):
            raise PydanticUseDefault
        return value


@lru_cache(maxsize=64)  # asked at every request
def is_loopback(host: str) -> bool:
    """Return whether a name or address can only mean this machine."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")
