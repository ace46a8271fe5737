"""Ask Sentinel where the master is. redis-py gives one error for all the ways in which that fails."""

from typing import Any

import redis

from pacerank.errors import did_you_mean, quoted


class NoMasterError(redis.ConnectionError):
    """No Sentinel named a master. The message says what went wrong with each."""


def master_of(manager: Any, name: str) -> tuple[str, int]:
    """The host and port of the master with this name. `manager` is redis-py's `Sentinel`."""
    causes = []
    for place, sentinel in enumerate(manager.sentinels):
        try:
            masters = sentinel.sentinel_masters()
        except (redis.RedisError, OSError) as error:
            causes.append(_why_no_answer(error))
            continue
        if (state := masters.get(name)) is None:
            causes.append(f"Sentinel knows no master {quoted(name)}{did_you_mean(name, masters)}")
        elif manager.check_master_state(state, name):
            # Ask this Sentinel first next time.
            manager.sentinels.insert(0, manager.sentinels.pop(place))
            return state["ip"], state["port"]
        else:
            causes.append(f"Sentinel says that the master {quoted(name)} is down")
    raise NoMasterError("; ".join(dict.fromkeys(causes)))


def why_not_connected(error: Exception) -> str:
    text = str(error).rstrip(".")
    if "CERTIFICATE_VERIFY_FAILED" in text:
        cause = text.partition("verify failed: ")[2].partition(" (_ssl")[0].rstrip(".")
        return (
            f"its certificate is not trusted ({cause}); give its authority as ?ssl_ca_certs=/path"
        )
    return text[:200]


def _why_no_answer(error: Exception) -> str:
    if isinstance(error, redis.AuthenticationError):
        return "Sentinel refused; give ?sentinel_password= and perhaps &sentinel_username="
    if isinstance(error, redis.exceptions.NoPermissionError):
        return "the login on Sentinel lacks a right; give it +sentinel|masters"
    if "unknown command" in str(error):
        return "it is not a Sentinel; give the Sentinels' own ports, or use a redis:// URL"
    return f"Sentinel does not answer: {why_not_connected(error)}"
