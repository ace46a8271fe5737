"""A connection to one Redis, to a Sentinel's master, or to a Cluster."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any
from urllib.parse import unquote, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.exceptions import NoScriptError, RedisClusterException
from redis.retry import Retry

from pacerank import defaults
from pacerank.errors import InputError, StoreError

_SCHEMES = "redis://, rediss://, unix://, redis+sentinel:// or redis+cluster://"


class StoreFullError(StoreError):
    """The store is at its `maxmemory`."""


class Connection:
    """Connects on first use, never retries by itself, and gives up after `timeout` seconds."""

    def __init__(
        self, url: str, namespace: str = defaults.NAMESPACE, timeout: float = defaults.STORE_TIMEOUT
    ) -> None:
        if not namespace or set(namespace) & set("{}"):
            raise InputError("--namespace: must not be empty or hold braces")
        self._prefix = f"{{{namespace}}}:"  # one hash tag, so that a script can use any of the keys
        self._client: Any = None
        scheme, _, rest = url.partition("://")
        scheme, _, self._topology = scheme.partition("+")
        try:
            if self._topology not in ("", "sentinel", "cluster"):
                raise ValueError
            parts = urlsplit(f"{scheme}://{rest}")
            self._hosts = parts.netloc.rpartition("@")[2]
            self.address = self._hosts or parts.path
            self._service = ""
            if self._topology == "sentinel":
                self._service, _, database = parts.path.strip("/").partition("/")
                parts = parts._replace(path=f"/{database}")
            first = parts.netloc.removesuffix(self._hosts) + self._hosts.partition(",")[0]
            single = parts._replace(netloc=first).geturl() if self._topology else url
            self._options: dict[str, Any] = {
                "socket_timeout": timeout,
                "socket_connect_timeout": timeout,
                "retry": Retry(NoBackoff(), 0),
                "protocol": 2,
                **parse_url(single),
            }
            self._nodes = [_node(host) for host in self._hosts.split(",")] if self._topology else []
        except ValueError:
            raise InputError(f"--redis-url: not a URL of the form {_SCHEMES}") from None
        if self._topology == "sentinel" and not self._service:
            raise InputError("--redis-url: name the master, as in redis+sentinel://host:26379/name")

    def key(self, name: str) -> str:
        return self._prefix + name

    def run(self, script: str, keys: Sequence[str], *arguments: bytes | str | float) -> Any:
        """Run a Lua script on these keys of the namespace. Every access to the store is one."""
        tail = (len(keys), *map(self.key, keys), *arguments)
        try:
            client = self._connected()
            try:
                return client.evalsha(_digest(script), *tail)
            except NoScriptError:
                return client.eval(script, *tail)
        except (redis.RedisError, RedisClusterException, OSError, TypeError) as error:
            if isinstance(error, redis.OutOfMemoryError) or "OOM " in str(error):
                raise StoreFullError(f"the store at {self.address} is out of memory") from None
            # After a failover the old master may still answer. Ask again who the master is.
            self.close()
            raise StoreError(f"the store at {self.address}: {_advice(error)}") from None

    def close(self) -> None:
        client, self._client = self._client, None
        if client is not None and self._topology != "cluster":
            with suppress(redis.RedisError, OSError):
                client.connection_pool.disconnect(inuse_connections=False)

    def _connected(self) -> Any:
        if (client := self._client) is None:
            client = self._client = self._connect()
        return client

    def _connect(self) -> Any:
        options = dict(self._options)
        if not self._topology:
            return redis.Redis(connection_pool=redis.ConnectionPool(**options))
        del options["host"]
        options.pop("port", None)
        if options.pop("connection_class", None):
            options["ssl"] = True
        if self._topology == "cluster":
            nodes = [redis.cluster.ClusterNode(*node) for node in self._nodes]
            return redis.RedisCluster(startup_nodes=nodes, **options)
        own = {
            k: v for k, v in options.items() if k.startswith(("socket", "ssl", "retry", "proto"))
        }
        if password := options.pop("sentinel_password", None):
            own["password"] = unquote(password)
        return redis.Sentinel(self._nodes, sentinel_kwargs=own).master_for(self._service, **options)


def _node(host: str) -> tuple[str, int]:
    parts = urlsplit(f"//{host}")
    if not parts.hostname or not parts.port:
        raise ValueError
    return parts.hostname, parts.port


@cache
def _digest(script: str) -> str:
    return hashlib.sha1(script.encode(), usedforsecurity=False).hexdigest()


def _advice(error: Exception) -> str:
    if isinstance(error, redis.exceptions.AskError):
        return "it is a Redis Cluster; use a redis+cluster:// URL"
    if isinstance(error, redis.AuthenticationError):
        return "the password is wrong or missing"
    if "unexpected symbol near '#'" in str(error):
        return "it is too old; pacerank needs Redis 7 or Valkey"
    if isinstance(error, redis.sentinel.MasterNotFoundError):
        return "no Sentinel names a master"
    return str(error).rstrip(".")[:200]
