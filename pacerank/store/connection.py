"""A connection to one Redis, to a Sentinel's master, or to a Cluster."""

import hashlib
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import redis
from redis.backoff import NoBackoff
from redis.exceptions import NoScriptError, RedisClusterException
from redis.retry import Retry

from pacerank import defaults
from pacerank.errors import InputError, StoreError
from pacerank.store.records import DamagedError, plain
from pacerank.store.sentinels import NoMasterError, master_of, why_not_connected
from pacerank.store.url import read_url

_INFO = """#!lua flags=no-writes
local info = redis.pcall('INFO', ARGV[1])
return type(info) == 'string' and info or ''
"""

_GET = """#!lua flags=no-writes
return redis.call('GET', KEYS[1])
"""

_DELETE = """#!lua flags=allow-oom
redis.call('DEL', KEYS[1])
"""


class StoreFullError(StoreError):
    """The store is at its `maxmemory`."""


class Connection:
    """A connection that opens on first use, never retries, and gives up after `timeout` seconds."""

    def __init__(
        self, url: str, namespace: str = defaults.NAMESPACE, timeout: float = defaults.STORE_TIMEOUT
    ) -> None:
        if not namespace or set(namespace) & set("{}"):
            raise InputError("--namespace: must not be empty or hold braces")
        self._prefix = f"{{{namespace}}}:"  # one hash tag, so that a script can use any of the keys
        self._client: Any = None
        self._master: object = None  # the address that Sentinel gave
        self._url = read_url(url)
        self.connected_at = 0.0  # when the last socket was opened, on the monotonic clock
        self.address = self._url.address
        self._options: dict[str, Any] = {
            "socket_timeout": timeout,
            "socket_connect_timeout": timeout,
            "retry": Retry(NoBackoff(), 0),
            "protocol": 2,
            "redis_connect_func": self._on_connect,
            **self._url.options,
        }

    def key(self, name: str) -> str:
        return self._prefix + name

    def names(self, keys: Iterable[bytes]) -> list[str]:
        """The reverse of `key`."""
        return [key.decode().removeprefix(self._prefix) for key in keys]

    def run(self, script: str, keys: Sequence[str], *arguments: bytes | str | float) -> Any:
        """Run a Lua script on these keys of the namespace. All access to the store goes through here."""
        # The client would send a float of numpy's as the text "np.float64(…)".
        plain_arguments = (
            plain(argument) if isinstance(argument, np.number) else argument
            for argument in arguments
        )
        keys_and_arguments = (len(keys), *map(self.key, keys), *plain_arguments)
        try:
            client = self._connected()
            try:
                return client.evalsha(_digest(script), *keys_and_arguments)
            except NoScriptError:
                return client.eval(script, *keys_and_arguments)
        except (redis.RedisError, RedisClusterException, OSError, TypeError) as error:
            if isinstance(error, redis.OutOfMemoryError) or "OOM " in str(error):
                raise StoreFullError(f"the store at {self.address} is out of memory") from None
            if "WRONGTYPE" in str(error):
                raise DamagedError(
                    f"a key in the store at {self.address} is of the wrong type"
                ) from None
            # After a failover the old master may still answer. Ask again who the master is.
            self.close()
            raise StoreError(f"the store at {self.address}: {_advice(error)}") from None

    def get(self, key: str) -> bytes | None:
        value: bytes | None = self.run(_GET, [key])
        return value

    def delete(self, key: str) -> None:
        self.run(_DELETE, [key])

    def info(self, section: str) -> dict[str, str]:
        """A section of INFO, or nothing where the user may not read it."""
        lines = self.run(_INFO, ["info"], section).decode().splitlines()
        return {name: value for name, _, value in (line.partition(":") for line in lines)}

    def eviction_warning(self) -> str | None:
        if (policy := self.info("memory").get("maxmemory_policy", "noeviction")) == "noeviction":
            return None
        return (
            f"The store's maxmemory-policy is {policy}, which can drop the ledger when memory "
            "runs short. Set it to noeviction."
        )

    def notice(self) -> str | None:
        """What the operator should know of this server, for the log."""
        if self.info("memory"):
            return self.eviction_warning()
        return (
            "The store's user may not run INFO. Check yourself that maxmemory-policy is noeviction. Hard "
            "caps will take each new connection for a failover, and grant nothing more for a moment."
        )

    def wait_for_replica(self, seconds: float) -> None:
        """Wait up to `seconds` for a replica to receive all writes so far, unless there is none."""
        if self.info("replication").get("connected_slaves") == "0":
            return
        with suppress(redis.RedisError, RedisClusterException, OSError):
            client = self._connected()
            if self._url.topology == "cluster":
                client = client.get_redis_connection(client.get_node_from_key(self._prefix))
            client.wait(1, int(1000 * min(seconds, self._options["socket_timeout"] / 2)))

    def follow_master(self) -> None:
        """Close the connection if Sentinel now names another master, as the old one may still
        answer.
        """
        if self._url.topology != "sentinel" or (client := self._client) is None:
            return
        pool = client.connection_pool
        with suppress(redis.RedisError, OSError):
            if master_of(pool.sentinel_manager, self._url.master) != self._master:
                self.close()

    def close(self) -> None:
        client = self._client
        self._client = None
        if client is not None and self._url.topology != "cluster":
            with suppress(redis.RedisError, OSError):
                client.connection_pool.disconnect(inuse_connections=False)

    def _on_connect(self, connection: Any) -> None:
        if self._url.topology != "cluster":  # a Cluster's client has logged in already
            connection.on_connect()
        self.connected_at = time.monotonic()

    def _connected(self) -> Any:
        if (client := self._client) is None:
            client = self._client = self._connect()
        return client

    def _connect(self) -> Any:
        options = dict(self._options)
        if not self._url.topology:
            return redis.Redis(connection_pool=redis.ConnectionPool(**options))
        options.pop("host", None)
        options.pop("port", None)
        if options.pop("connection_class", None):
            options["ssl"] = True
        if self._url.topology == "cluster":
            nodes = [redis.cluster.ClusterNode(*node) for node in self._url.nodes]
            return redis.RedisCluster(startup_nodes=nodes, **options)
        inherited = {
            name: value
            for name, value in options.items()
            if name.startswith(("socket", "ssl", "retry", "proto"))
        }
        sentinel = redis.Sentinel(
            self._url.nodes, sentinel_kwargs=inherited | self._url.sentinel_options
        )
        self._master = master_of(sentinel, self._url.master)
        return sentinel.master_for(self._url.master, **options)


@cache
def _digest(script: str) -> str:
    return hashlib.sha1(script.encode(), usedforsecurity=False).hexdigest()


def _advice(error: Exception) -> str:
    if isinstance(error, redis.exceptions.AskError):
        return "it is a Redis Cluster; use a redis+cluster:// URL"
    if isinstance(error, redis.AuthenticationError):
        return "the password is wrong or missing"
    # An older server cannot parse the `#!lua` line that begins every script.
    if "unexpected symbol near '#'" in str(error):
        return "it is too old; pacerank needs Redis 7 or Valkey"
    if isinstance(error, NoMasterError):
        return str(error)
    if isinstance(error, redis.sentinel.MasterNotFoundError):
        return "Sentinel has lost the master"
    if isinstance(error, redis.exceptions.TryAgainError) or "TTL exhausted" in str(error):
        return "the slot that holds this site is being moved to another node; writes go on when that ends"
    if isinstance(error, redis.exceptions.NoPermissionError) or "ACL" in str(error):
        return f"{why_not_connected(error)}; docs/redis.md lists the rights that pacerank needs"
    return why_not_connected(error)
