"""Settings that are both a flag and a `PACERANK_*` variable, each declared once."""

import argparse
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationError
from pydantic_settings import (
    BaseSettings,
    EnvSettingsSource,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
)

from pacerank import defaults
from pacerank.errors import InputError, quoted
from pacerank.parsing import parse_duration

_AS_DURATION = BeforeValidator(
    lambda value: parse_duration(value) if isinstance(value, str) else value
)
Duration = Annotated[float, _AS_DURATION]  # seconds, which may be given as text such as "5m"
_WITHOUT_COMMAS = BeforeValidator(
    lambda value: value.replace(",", "") if isinstance(value, str) else value
)
Whole = Annotated[int, _WITHOUT_COMMAS]  # a whole number, which may be given as "10,000"


def variable(name: str) -> str:
    return f"PACERANK_{name.upper()}"


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


class Settings(BaseSettings):
    """The base of each program's settings.

    A field with `repr=False` is a secret. It has no flag, since others can read a command line.
    """

    model_config = SettingsConfigDict(
        env_prefix=variable(""), env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        """Ignore the environment. Only `read` looks at it, so that the demo and the tests can avoid it."""
        return (init_settings,)

    @classmethod
    def read(cls, flags: Mapping[str, Any] = {}, environment: bool = True) -> Self:
        """Read the settings. A flag wins over a variable, and a variable over the default."""
        given = {name: flags[name] for name in cls.model_fields if flags.get(name) is not None}
        variables = EnvSettingsSource(cls)() if environment else {}
        values = {
            name: variable for name, variable in variables.items() if not _is_link(name, variable)
        } | given
        try:
            return cls(**{name: value for name, value in values.items() if value != ""})
        except ValidationError as error:
            first = error.errors()[0]
            name = str(first["loc"][0])
            cause = first.get("ctx", {}).get("error") or first["msg"].replace(
                "Input", quoted(values[name]) if cls.model_fields[name].repr else "it"
            )
            raise InputError(f"{(flag if name in given else variable)(name)}: {cause}") from None

    def replace(self, **changes: object) -> Self:
        return self.model_copy(update=changes)

    def environment(self) -> dict[str, str]:
        """The variables that give a child process these settings."""
        return {variable(name): str(value) for name, value in self if value is not None}


class StoreSettings(Settings):
    redis_url: str | None = Field(
        None, description="redis://, rediss://, unix://, redis+sentinel:// or redis+cluster:// URL"
    )
    namespace: str = Field(
        defaults.NAMESPACE, description="prefix of the keys, so that sites can share a Redis"
    )
    store_timeout: Duration = Field(
        defaults.STORE_TIMEOUT, description="how long to wait for the store"
    )
    sample_size: Whole = Field(
        defaults.SAMPLE_SIZE, ge=100, le=10**7, description="sessions that prices are solved on"
    )
    sample_bytes: Whole = Field(
        64 << 20, ge=1 << 16, le=1 << 40, description="most bytes of sample in the store"
    )


def _is_link(name: str, value: object) -> bool:
    """Whether a variable is Kubernetes's and not a setting.

    Kubernetes sets PACERANK_PORT=tcp://… in each pod, for a Service named pacerank.
    """
    return name.endswith("port") and str(value).startswith(("tcp://", "udp://", "sctp://"))


def add_flags(
    parser: argparse.ArgumentParser, *kinds: type[Settings], aliases: Mapping[str, str] = {}
) -> None:
    """Add a flag for each setting that is no secret. `aliases` has a second flag for some, by name."""
    fields = {
        name: setting
        for kind in kinds
        for name, setting in kind.model_fields.items()
        if setting.repr
    }
    for name, setting in fields.items():
        flags = [*filter(None, [aliases.get(name)]), flag(name)]
        shown = f"{setting.default:.10g}s" if _AS_DURATION in setting.metadata else setting.default
        text = f"{setting.description}" + (f" (default {shown})" if setting.default else "")
        if setting.annotation is bool:
            parser.add_argument(*flags, dest=name, action="store_const", const="true", help=text)
        else:
            metavar = setting.title or name.split("_")[-1].upper()
            parser.add_argument(*flags, dest=name, metavar=metavar, help=text)
