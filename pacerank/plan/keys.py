"""A key of the plan is a field of a dataclass. Its reading, writing and schema follow from that.

>>> @dataclass(frozen=True)
... class Banner:
...     '''A strip across the page.'''
...     text: str
...     width: Annotated[float | None, POSITIVE] = None
...     sticky: bool = False
>>> Section(Banner).read(Field({"text": "Sale", "width": "1,200"}, lambda path: "plan"))
Banner(text='Sale', width=1200.0, sticky=False)

A field of type `str`, `float`, `bool` or `Literal` needs no annotation. Any other is annotated with
a `Key`. A field with no default is required. A field whose value is its default is not written, so
adding a key does not change the stored form of the plans that do not use it.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import MISSING, dataclass, fields, replace
from typing import Annotated, Any, Generic, Literal, TypeVar, get_args, get_origin
from zoneinfo import ZoneInfo

from msgspec import NODEFAULT, UNSET, Meta, defstruct

from pacerank.errors import InputError, Mistakes, read_each
from pacerank.plan.fields import Field, check_keys
from pacerank.plan.partly_read import PartlyReadError, UnreadError, partly_read, raise_with

T = TypeVar("T")
ALWAYS = "an annotation: the key is written even when it has its default"
NO_KEY = "an annotation: the field is set by the program, and is neither read nor written"


@dataclass(frozen=True)
class Key:
    """How one key of the plan is read and written.

    `schema` is the value's type in JSON. `read` checks a value, and is never given a null. `write`
    gives its JSON form, with any times in the plan's zone.

    A field that is made of several keys has a dict of their types as its `schema`. It then reads
    the mapping that holds them, and writes a dict of them.
    """

    schema: Any
    read: Callable[[Field], Any]
    write: Callable[[Any, ZoneInfo], Any] = lambda value, zone: value
    name: str = ""  # if it is not the field's


POSITIVE = Key(Annotated[float, Meta(gt=0)], lambda field: field.number(above=0))
_PLAIN: dict[type, Any] = {str: Field.text, float: Field.number, bool: Field.switch}


def whole(unit: str) -> Key:
    """A key for a whole number from 1 up. `unit`, such as "slots", is for the error message."""

    def read(field: Field) -> int:
        if not (number := field.number(above=0)).is_integer() or number > 1e9:
            raise field.error(f"must be a whole number of {unit}")
        return int(number)

    return Key(Annotated[int, Meta(ge=1)], read)


class Section(Generic[T]):
    """The keys of a dataclass. The fields `first` are written first.

    Each of the `checks` spans several keys, and yields the mistakes that it finds.
    """

    def __init__(
        self,
        kind: type[T],
        *checks: Callable[[Field, T], Iterator[InputError]],
        first: Sequence[str] = (),
    ) -> None:
        self._kind = kind
        self._checks = checks
        self.types: dict[str, Any] = {}  # each key's type in JSON, by the key's name
        self.required: list[str] = []
        self._read = []
        self._written = []
        self._defaults: dict[str, Any] = {}
        for field in fields(kind):  # type: ignore[arg-type]
            default = field.default if field.default_factory is MISSING else field.default_factory()
            self._defaults[field.name] = default
            notes = getattr(field.type, "__metadata__", ())
            if NO_KEY not in notes:
                key = _key_of(field.name, field.type, default)
                self.types |= key.schema
                self.required += [*key.schema] * (default is MISSING)
                self._read.append((field.name, key))
                self._written.append((field.name, key, MISSING if ALWAYS in notes else default))
        order = [*first, *(attribute for attribute, _ in self._read)]
        self._written.sort(key=lambda entry: order.index(entry[0]))
        self.schema = schema_of(kind, self.types, self.required)

    def read(self, field: Field) -> T:
        """Read the section, or raise one error with all the mistakes in it."""
        mistakes = Mistakes()
        unknown = check_keys(field, self.types, self.required, mistakes)
        return self._read_keys(field, unknown, mistakes)

    def read_among_others(self, field: Field) -> T:
        """Read the section from a mapping that may have other keys too."""
        return self._read_keys(field, set(), Mistakes())

    def unread(self) -> T:
        """A stand-in for a section that could not be read. Its fields all raise UnreadError."""
        return partly_read(self._kind, {}, self._defaults)

    def _read_keys(self, field: Field, unknown: set[str], mistakes: Mistakes) -> T:
        """Read each key that is given, and run the checks.

        `unknown` has the keys that have no value because they were misspelt or missing.
        """
        given = {name for name, value in field.value.items() if value is not None}
        values = {}
        unread = []
        for attribute, key in self._read:
            is_misspelt = not unknown.isdisjoint(key.schema)
            if is_misspelt:
                unread.append(attribute)
            if given.isdisjoint(key.schema):
                continue
            try:
                values[attribute] = key.read(field[key.name] if key.name else field)
            except InputError as error:
                # A misspelt key has been reported already, so do not report it as missing too.
                if not (is_misspelt and error.mistakes[0].code == "required"):
                    mistakes.note(error)
                if isinstance(error, PartlyReadError):
                    values[attribute] = error.value
                else:
                    unread.append(attribute)
        result = self._made_of(values, unread)
        for check in self._checks:
            with suppress(UnreadError):
                for mistake in check(field, result):
                    mistakes.note(mistake)
        raise_with(mistakes, result)
        return result

    def _made_of(self, values: dict[str, Any], unread: list[str]) -> T:
        if unread:
            return partly_read(self._kind, self._defaults | values, unread)
        return self._kind(**values)

    def write(self, section: T, zone: ZoneInfo) -> dict[str, Any]:
        written: dict[str, Any] = {}
        for attribute, key, omitted in self._written:
            if (value := getattr(section, attribute)) == omitted:
                continue
            if key.name:
                written[key.name] = key.write(value, zone)
            else:
                written |= key.write(value, zone)
        return written

    def by_name(self, name: str = "") -> Key:
        """A key that maps the user's own names to such sections. A blank one is empty."""
        return Key(
            dict[str, self.schema],  # type: ignore[name-defined]
            lambda field: field.read_entries(lambda entry: self.read(entry.or_empty())),
            lambda sections, zone: {
                name: self.write(section, zone) for name, section in sections.items()
            },
            name,
        )

    def one_or_list(self) -> Key:
        """A key that holds a tuple of such sections. One alone needs no list, and `{}` is none."""

        def read(field: Field) -> tuple[T, ...]:
            return () if field.value == {} else tuple(read_each(self.read, field.one_or_more()))

        def write(sections: tuple[T, ...], zone: ZoneInfo) -> Any:
            written = [self.write(section, zone) for section in sections]
            return written[0] if len(written) == 1 else written

        return Key(self.schema | list[self.schema], read, write)  # type: ignore[name-defined]


def schema_of(kind: type, types: dict[str, Any], required: Collection[str] = ()) -> Any:
    """The OpenAPI component that is named after a class, and described by its first line."""
    schema_fields = [
        (name, key_type, NODEFAULT if name in required else UNSET)
        for name, key_type in types.items()
    ]
    doc = {"__doc__": str(kind.__doc__).partition("\n")[0]}
    name = f"{kind.__name__}Schema"
    return defstruct(name, schema_fields, namespace=doc, kw_only=True, forbid_unknown_fields=True)


def _key_of(attribute: str, hint: Any, default: Any) -> Key:
    """A field's key, with its name, and with its `schema` as a dict by name."""
    hint, *notes = get_args(hint) if get_origin(hint) is Annotated else [hint]
    key = next((note for note in notes if isinstance(note, Key)), None) or _plain_key(hint)
    if isinstance(key.schema, dict):
        return key
    shown = {"default": default} if isinstance(default, str | int | float) else None
    name = key.name or attribute
    return replace(
        key, name=name, schema={name: Annotated[key.schema, Meta(extra_json_schema=shown)]}
    )


def _plain_key(hint: Any) -> Key:
    options = get_args(hint)
    if get_origin(hint) is Literal:
        return Key(hint, lambda field: field.choice(*options))
    plain = options[0] if options else hint  # of `plain | None`
    return Key(plain, _PLAIN[plain])
