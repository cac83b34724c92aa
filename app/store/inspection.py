"""Settings of Redis under which the service cannot keep its promises."""

from typing import Any

from app.errors import Refusal
from app.store.database import Database


async def find_risks(database: Database) -> list[str]:
    """Sentences for the operator. Most come from INFO, as hosted services often forbid CONFIG."""
    try:
        servers = await database.ask_primaries("INFO")
        configs = await database.ask_primaries("CONFIG GET", "appendfsync")
    except Refusal as refusal:
        return [f"The settings of Redis could not be checked. {refusal}"]
    if not servers:
        return ["The settings of Redis could not be checked. Allow the service's user `+info`."]
    risks = [risk for info in servers for risk in _risks(info)]
    for info, config in zip(servers, configs, strict=False):
        if info.get("aof_enabled") and config.get("appendfsync", "always") != "always":
            risks.append(
                "Redis does not sync every write to disk, so a power cut can lose the last "
                "acknowledged rows. Set `appendfsync always`."
            )
    return list(dict.fromkeys(risks))


def _risks(info: dict[str, Any]) -> list[str]:
    risks = []
    if int(str(info.get("redis_version", "7")).split(".")[0]) < 7:
        risks.append("Redis is too old to run the service's scripts. Use Redis 7.0+ or Valkey 8+.")
    if info.get("maxmemory_policy", "noeviction") != "noeviction":
        risks.append(
            "Redis may evict keys when it is full, which destroys models. "
            "Set `maxmemory-policy noeviction`."
        )
    if not info.get("aof_enabled", 1):
        risks.append(
            "Redis does not persist every write, so a restart loses acknowledged rows. "
            "Set `appendonly yes` and `appendfsync always`."
        )
    return risks
