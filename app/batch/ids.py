"""Make the ids of datasets and jobs, and detect the reuse of an idempotency key."""

import hashlib
import secrets

from app.errors import Refusal


def new_id(key: str | None = None) -> str:
    """Return a random id, or for an idempotency key always the same, so a retry finds its work."""
    return hashlib.sha256(key.encode()).hexdigest()[:32] if key else secrets.token_hex(16)


def check_same_request(first: str, second: str) -> None:
    """Raise `Refusal` if two requests that led to one id have different fingerprints."""
    if first != second:
        raise Refusal(
            "This Idempotency-Key was already used with other rows or options, so nothing was "
            "stored. Use a new key for each new request.",
            code="key_reused",
        )
