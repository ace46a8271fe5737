"""Read a Redis URL, and say what is wrong with a bad one without repeating its password."""

import inspect
import os
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import redis
from redis.connection import URL_QUERY_ARGUMENT_PARSERS, parse_url

from pacerank.errors import InputError, did_you_mean, quoted

_SCHEMES = (
    "redis",
    "rediss",
    "unix",
    "redis+sentinel",
    "rediss+sentinel",
    "redis+cluster",
    "rediss+cluster",
)
_SENTINEL_OPTIONS = ("sentinel_username", "sentinel_password")
_FILES = ("ssl_ca_certs", "ssl_ca_path", "ssl_certfile", "ssl_keyfile")
# The options that may be given as text, besides those that redis-py parses itself. Its other
# options take objects, or change how replies are read.
_TEXT_OPTIONS = (
    "host",
    "port",
    "path",
    "username",
    "password",
    "client_name",
    "lib_name",
    "lib_version",
    "encoding_errors",
    "ssl_cert_reqs",
    "ssl_ca_data",
    "ssl_ciphers",
    "ssl_password",
    *_FILES,
)
_ESCAPES = "write / as %2F, # as %23, ? as %3F, [ as %5B and ] as %5D"


@dataclass
class StoreUrl:
    """A parsed URL. `topology` is "", "sentinel" or "cluster".

    `options` are passed to redis-py. `master` is the name by which Sentinel knows the master.
    """

    topology: str
    address: str
    nodes: list[tuple[str, int]]
    master: str
    options: dict[str, Any]
    sentinel_options: dict[str, Any]


def read_url(url: str) -> StoreUrl:
    scheme, separator, rest = url.strip().partition("://")
    if not separator or scheme.lower() not in _SCHEMES:
        raise _error(
            f"it must start with one of {', '.join(f'{scheme}://' for scheme in _SCHEMES)}"
        )
    scheme, _, topology = scheme.lower().partition("+")
    login, _, place = rest.rpartition("@")
    if "=" in login.partition("?")[2]:  # the @ is in an option
        login, _, hosts = rest.partition("?")[0].rpartition("@")
        place = f"{hosts}?{rest.partition('?')[2]}"
    if scheme == "unix" and login.startswith("/"):  # the @ is in the socket's path
        login = ""
        place = rest
    if set(login) & set("/#?[]") or "#" in place:
        raise _error(f"a password has a character that URLs reserve; {_ESCAPES}")
    place, _, query = place.partition("?")
    hosts, _, path = place.partition("/")
    master = ""
    if topology == "sentinel":
        master, _, path = path.partition("/")
        if not master:
            raise _error("name the master, as in redis+sentinel://host:26379/name")
    if "," in hosts and not topology:
        raise _error("several hosts need redis+sentinel:// or redis+cluster://")
    if scheme != "unix" and not (path.strip("/") or "0").isdecimal():
        raise _error("what follows the host must be the number of a database, as in /0")
    port = 26379 if topology == "sentinel" else 6379
    nodes = [] if scheme == "unix" else [_node(host, port) for host in hosts.split(",")]
    try:
        options = parse_url(f"{scheme}://{login}@{hosts.partition(',')[0]}/{path}?{query}")
    except ValueError as error:
        raise _error(str(error).rstrip(".")) from None
    if topology == "cluster" and options.pop("db", 0):
        raise _error("a Redis Cluster has only database 0")
    for_sentinel = [
        name for name in _SENTINEL_OPTIONS if name in options and topology == "sentinel"
    ]
    sentinel = {name.removeprefix("sentinel_"): options.pop(name) for name in for_sentinel}
    _check_options(options, scheme)
    return StoreUrl(topology, hosts or f"/{path}", nodes, master, options, sentinel)


def _node(host: str, default_port: int) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{host}")
        return parts.hostname or "localhost", parts.port or default_port
    except ValueError:
        hint = "a password goes before an @, and an IPv6 address in brackets"
        raise _error(f"a port is not a number from 1 to 65535; {hint}") from None


def _check_options(options: dict[str, Any], scheme: str) -> None:
    classes = (redis.Redis, redis.ConnectionPool, redis.connection.AbstractConnection)
    known = {"path", *(name for kind in classes for name in inspect.signature(kind).parameters)}
    for name, value in options.items():
        if name == "ssl":
            raise _error("ssl is no option; for TLS, start the URL with rediss")
        if name in _SENTINEL_OPTIONS:
            raise _error(f"{name} needs a redis+sentinel:// URL")
        if name.startswith("ssl_") and scheme != "rediss":
            raise _error(f"{quoted(name)} needs TLS; start the URL with rediss")
        if name not in known:
            hint = did_you_mean(name, [*known, *_SENTINEL_OPTIONS])
            raise _error(f"no option {quoted(name)}{hint}")
        if name in _FILES and not os.path.exists(value):
            raise _error(f"{name}: no file {quoted(value)}")
        is_harmless = name in (*_TEXT_OPTIONS, *URL_QUERY_ARGUMENT_PARSERS) or not isinstance(
            value, str
        )
        if not (is_harmless or (name == "encoding" and value.lower() in ("utf-8", "utf8"))):
            raise _error(f"{quoted(name)} cannot be set for pacerank; remove it")


def _error(cause: str) -> InputError:
    return InputError(f"--redis-url: {cause}")
