"""What sites and their analytics tools call the columns of a log, and its events.

In each list, the likeliest name is first.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from enum import IntEnum, auto

ITEMS = (
    "item_id",
    "product_id",
    "article_id",
    "content_id",
    "news_id",
    "story_id",
    "video_id",
    "post_id",
    "listing_id",
    "offer_id",
    "ad_id",
    "sku",
    "product_sku",
    "item",
    "product",
    "article",
    "content_piece",
    "doc_id",
    "movie_id",
    "item_ids",
    "id",
    "url",
    "page_url",
    "page_path",
)
# A cookie's id comes before a user account's, since a cookie's is on every row.
READERS = (
    "reader",
    "reader_id",
    "user_pseudo_id",
    "domain_userid",
    "anonymous_id",
    "visitor_id",
    "idvisitor",
    "full_visitor_id",
    "mcvisid",
    "post_visid_high",
    "client_id",
    "distinct_id",
    "cookie_id",
    "user_id",
    "customer_id",
    "member_id",
    "household_id",
    "user",
    "visitor",
    "customer",
    "person",
    "uid",
    "anon_id",
    "device_id",
)
VISITS = (
    "session_id",
    "session",
    "ga_session_id",
    "domain_sessionid",
    "visit_id",
    "idvisit",
    "user_session",
    "visit_num",
    "visit",
)
PAGES = (
    "page_view_id",
    "idpageview",
    "web_page_id",
    "request_id",
    "view_id",
    "slate_id",
    "impression_id",
    "page_id",
)
TIMES = (
    "time",
    "timestamp",
    "event_timestamp",
    "event_time",
    "derived_tstamp",
    "collector_tstamp",
    "server_time",
    "hit_time_gmt",
    "date_time",
    "ts",
    "timestamp_ms",
    "time_ms",
    "ts_ms",
    "event_ts",
    "epoch",
    "unix_time",
    "created_at",
    "occurred_at",
    "received_at",
    "date",
)
POSITIONS = ("position", "slot", "rank", "pos", "item_list_index", "list_position", "item_position")
EVENTS = (
    "event",
    "event_name",
    "event_type",
    "event_action",
    "se_action",
    "action",
    "action_type",
    "interaction",
    "interaction_type",
    "activity",
    "behavior",
    "behavior_type",
    "type",
    "kind",
)
CLICK_FLAGS = ("click", "clicks", "is_click", "is_clicked", "was_clicked", "label", "reward")
CONVERSIONS = (
    "add_to_cart",
    "cart",
    "sc_add",
    "add_to_wishlist",
    "purchase",
    "transaction",
    "buy",
    "order",
    "conversion",
    "like",
    "share",
    "save",
    "bookmark",
    "subscribe",
    "play",
)

# The end of the message about a log that has only clicks.
NOT_SHOWN = (
    "so pacerank cannot tell what was shown. It needs the items that readers passed over too: "
    'a row for each with the event "view" or "impression", or with 0 in a column "click"'
)


class Kind(IntEnum):
    """The kind of an event. A `VIEW` means that the item was shown, unless the log has impressions too."""

    IMPRESSION = auto()
    VIEW = auto()
    DETAIL = auto()  # a view of the item's own page
    CLICK = auto()
    CONVERSION = auto()
    OTHER = auto()


# Each pattern is searched for in an event's plain name, and the first that is found decides its
# kind.
_KINDS = {
    Kind.CLICK: r"click|^(select(item|content|promotion)?|tap(ped)?|(content)?interaction)$",
    Kind.IMPRESSION: r"impression|itemlist|listview|^(imp|shown?|seen|display(ed)?|exposure|served)$",
    Kind.DETAIL: r"detail|^(viewitem|(item|prod|product)view(ed)?)$",
    Kind.VIEW: r"^((page|screen|article|content)?view(s|ed)?|pv)$",
}
_PEOPLE = {
    "user",
    "reader",
    "visitor",
    "customer",
    "member",
    "client",
    "account",
    "household",
    "person",
}
_MOMENTS = {"timestamp", "tstamp", "ts", "date", "datetime", "at"}
_CLOCK = {"time", "year", "month", "week", "day", "hour", "minute"}
_PLACES = {"position", "pos", "slot", "rank", "index"}
_PROPENSITIES = ("propensity", "propensity_score", "pscore", "action_prob", "logging_prob")


def plain(name: str) -> str:
    """A header without its case, spaces and punctuation: `Session ID` is `sessionid`."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def named(headers: Iterable[str], names: Sequence[str]) -> list[str]:
    """The headers that are among these names, in the order of the names."""
    order = {plain(name): place for place, name in reversed(list(enumerate(names)))}
    return sorted(
        (header for header in headers if plain(header) in order),
        key=lambda header: order[plain(header)],
    )


def words(name: str) -> list[str]:
    """
    >>> words("customerID"), words("User-item affinity_0")
    (['customer', 'id'], ['user', 'item', 'affinity', '0'])
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W_]+", spaced.lower()) or [""]


def kind_of(event: str) -> Kind:
    name = plain(event)
    if named([name], CONVERSIONS):
        return Kind.CONVERSION
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, name)), Kind.OTHER)


def is_readers_id(name: str) -> bool:
    """Whether a header names a reader's id, as `anon_user_id` does and `user_segment_id` does not."""
    parts = words(name)
    return len(parts) > 1 and parts[-2] in _PEOPLE and parts[-1] in ("id", "uuid", "hash")


def is_standard(name: str) -> bool:
    """Whether it is a usual name of a reader, a page, a time, a position or a propensity."""
    return bool(named([name], (*READERS, *VISITS, *PAGES, *TIMES, *POSITIONS, *_PROPENSITIES)))


def is_bookkeeping(name: str) -> bool:
    """Whether a column says who, when, in which slot or with what chance an item was shown."""
    parts = words(name)
    return bool(
        is_standard(name)
        or named([name], ("event_id", "ip", "user_ipaddress"))
        or is_readers_id(name)
        or parts[-1] in _MOMENTS | _PLACES
        or parts[0] == "unnamed"  # the numbers of the rows, as pandas saves them
    )


def is_no_trait(name: str) -> bool:
    """Whether a column is useless for learning, since it says nothing lasting of an item or a reader."""
    parts = {*words(name)}
    return is_bookkeeping(name) or bool(parts & {*_CLOCK, "timestamp", "position", "propensity"})
