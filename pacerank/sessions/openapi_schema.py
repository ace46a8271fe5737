"""The JSON shape of a rank request in either form, for OpenAPI."""

import msgspec
from msgspec import Struct

from pacerank.sessions import request
from pacerank.sessions.request import Id, Item, Number, Scalar, Slot, Views


class Columns(Struct):
    """The candidates, with an entry for each in every column. In MessagePack a signal's column may be
    binary: little-endian floats of 4 or 8 bytes."""

    id: list[Id]
    signals: dict[str, list[Number | list[Number] | None]] = {}
    attributes: dict[str, list[Scalar | list[Scalar]]] = {}
    pin: list[Slot | None] | None = None


class Session(request.Session):
    """One page view, with either `items` or `columns`. `time` is read by the offline commands alone."""

    items: list[Item] = msgspec.field(default_factory=list)
    first_slot: Slot = 1
    max_views: Views | None = 1
    columns: Columns | None = None
