"""Settings that are both a flag and a `PACERANK_*` variable, each declared once."""

import argparse
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from pacerank.errors import InputError, quoted
from pacerank.parsing import parse_duration


def option(default: Any, parse: Callable[[str], Any], text: str, secret: bool = False) -> Any:
    """A secret has no flag, since other users of a machine can read a command line."""
    return field(default=default, repr=not secret, metadata={"parse": parse, "help": text})


def whole(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        digits = text.strip().replace("_", "").replace(",", "")
        if not digits.isdecimal() or not least <= int(digits) <= most:
            raise InputError(f"{quoted(text)} is not a whole number from {least} to {most}")
        return int(digits)

    return parse


def switch(text: str) -> bool:
    if text.lower() not in ("1", "true", "yes", "0", "false", "no"):
        raise InputError(f"{quoted(text)} is not true or false")
    return text.lower() in ("1", "true", "yes")


def variable(name: str) -> str:
    return f"PACERANK_{name.upper()}"


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Settings:
    @classmethod
    def read(
        cls, flags: Mapping[str, Any] = {}, environment: Mapping[str, str] = os.environ
    ) -> Self:
        """A flag wins over a variable, and a variable over the default."""
        values = {}
        for each in fields(cls):
            given = flags.get(each.name)
            text = environment.get(variable(each.name)) if given is None else given
            try:
                if text:
                    values[each.name] = each.metadata["parse"](text)
            except InputError as error:
                source = variable(each.name) if given is None else flag(each.name)
                raise InputError(f"{source}: {error}") from None
        return cls(**values)

    def environment(self) -> dict[str, str]:
        """The variables that give a child process these settings."""
        values = {variable(each.name): getattr(self, each.name) for each in fields(self)}
        return {name: str(value) for name, value in values.items() if value is not None}


@dataclass(frozen=True)
class StoreSettings(Settings):
    redis_url: str | None = option(
        None, str, "redis://, rediss://, unix://, redis+sentinel:// or redis+cluster:// URL"
    )
    namespace: str = option("pacerank", str, "prefix of the keys, so that sites can share a Redis")
    store_timeout: float = option(2.0, parse_duration, "how long to wait for the store")
    sample_size: int = option(4_000, whole(100, 10**7), "sessions that prices are solved on")
    sample_bytes: int = option(
        64 << 20, whole(1 << 16, 1 << 40), "most bytes of sample in the store"
    )


def add_flags(
    parser: argparse.ArgumentParser, *kinds: type[Settings], aliases: Mapping[str, str] = {}
) -> None:
    options = {each.name: each for kind in kinds for each in fields(kind) if each.repr}
    for name, each in options.items():
        flags = [*filter(None, [aliases.get(name)]), flag(name)]
        unit = "s" if each.metadata["parse"] is parse_duration else ""
        shown = f"{each.default:g}s" if unit else each.default
        text = each.metadata["help"] + (f" (default {shown})" if each.default else "")
        if each.metadata["parse"] is switch:
            parser.add_argument(*flags, dest=name, action="store_const", const="true", help=text)
        else:
            parser.add_argument(*flags, dest=name, metavar=name.split("_")[-1].upper(), help=text)
