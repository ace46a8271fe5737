"""Bodies of rank requests, sound and broken, in every way that JSON and MessagePack can be written."""

import json
import random
import struct

SIGNALS = ["dwell", "click", "шанс", "other", "ranged", "a_name_of_over_16_bytes", 'a"b']
ATTRIBUTES = ["publisher", "age", "tags", "title", "раздел", ""]
TEXTS = [
    "A",
    "B",
    "",
    "1",
    "7",
    "2.5",
    "é",
    "e\u0301",
    "今日",
    "😀",
    'q"\\/',
    "\n\0",
    "columns",
    "x" * 40,
]
WHOLE = [0, 1, 7, -1, -32, -33, 255, 2**31, 2**53 + 1, 2**63 - 1, -(2**63), 2**64 - 1]
EXTREME = [
    "-0",
    "-0.0",
    "0e0",
    "-0E+0",
    "1e150",
    "1.0000000000000001e150",
    "1e308",
    "1e999",
    "5e-324",
    "2e-324",
    "1e-999",
    "1e0000",
    "9007199254740993",
    "9007199254740993.0000000000000000001",
    "0.500000000000000166533453693773481063544750213623046875",
    "9999999999999999999",
    "18446744073709551616",
    "0.000000000000000000000000000001",
    "1" + "0" * 99,
    "1" + "0" * 400,
]
SPLICES = [
    *(text.encode() for text in EXTREME),
    *(
        bytes([byte])
        for byte in b'{}[]",:\\ .e-+0019\0\x1f\x7f\x80\xc0\xc1\xc4\xc7\xcb\xdb\xdf\xff'
    ),
    b"null",
    b"true",
    b"NaN",
    b"-Infinity",
    b"\\u0000",
    b"\\ud83d",
    b"\\ude00",
    b"\\u00g0",
    b"\xc0\xaf",
    b"\xe0\x9f\xbf",
    b"\xed\xa0\x80",
    b"\xf4\x90\x80\x80",
    b"\xef\xbb\xbf",
    b'"id":3,',
    b'"pin":1,',
    b'"dwell":null,',
    b'"items":[],',
    b'"columns":null,',
    b"[" * 40 + b"]" * 40,
    b"[" * 2000,
    b"\x91" * 2000,
    b"\xcb\x7f\xf8" + bytes(6),
    b"\xd6\xff" + bytes(4),
]


class Spelled(str):
    """A number with the spelling that it is to have."""


class Pairs(list):
    """An object, whose keys may repeat."""


class Writer:
    """With a `recklessness` of 0, a request has only what a caller might really send, and is sound."""

    def __init__(self, rng: random.Random, packed: bool, recklessness: float):
        self.rng = rng
        self.packed = packed
        self.recklessness = recklessness
        self.spaces = rng.choice([[""], [""], ["", " "], ["", " ", "\n\t ", "\r\n"]])

    def body(self):
        request = self._request()
        return self._pack(request) if self.packed else self._json(request).encode()

    def _dares(self):
        return self.rng.random() < self.recklessness

    def _object(self, fields, shuffled=True):
        pairs = Pairs(
            (key, self._anything() if self._dares() else value) for key, value in fields.items()
        )
        if pairs and self._dares():
            pairs.append((self.rng.choice(pairs)[0], self.rng.choice(pairs)[1]))
        if shuffled and self.rng.random() < 0.5:
            self.rng.shuffle(pairs)
        return pairs

    def _some(self, makers, chance):
        return {key: make() for key, make in makers.items() if self.rng.random() < chance}

    def _request(self):
        rng = self.rng
        size = rng.choice([0, 1, 2, 2, 3, 3, 5, 40 if rng.random() < 0.1 else 4])
        items = [self._item(number) for number in range(size)]
        makers = {
            "session_id": lambda: self._id(0),
            "slots": lambda: rng.randrange(5),
            "surface": lambda: rng.choice(["article", None]),
            "context": lambda: self._object(self._attributes()),
            "time": lambda: rng.choice([1.5, 12, "noon"]),
            "first_slot": lambda: rng.randrange(1, 4),
            "reader": lambda: b"\0\xff" if self.packed and rng.random() < 0.3 else self._scalar(),
            "max_views": lambda: rng.randrange(1, 9),
            "ignored": self._anything,
        }
        fields = self._some(makers, 0.2)
        form, other = rng.choice([("items", "columns")] * 2 + [("columns", "items")])
        if rng.random() < 0.1:
            fields[other] = None
        fields[form] = (
            list(map(self._as_item, items)) if form == "items" else self._as_columns(items)
        )
        return self._object(fields)

    def _item(self, number):
        signals = {name: self._signal() for name in SIGNALS if self.rng.random() < 0.35}
        item = {"id": self._id(number), "signals": signals | {"dwell": self._number()}}
        makers = {"attributes": self._attributes, "ignored": self._anything}
        item |= self._some(makers, 0.6)
        if self.rng.random() < 0.1:
            item["pin"] = self.rng.choice(
                [None, 1 if self._dares() or self._dares() else number + 1]
            )
        return item

    def _as_item(self, item):
        parts = {key: self._object(item[key]) for key in ("signals", "attributes") if key in item}
        return self._anything() if self._dares() else self._object(item | parts)

    def _as_columns(self, items):
        columns = {"id": [item["id"] for item in items]}
        for part in ("signals", "attributes"):
            names = {name: None for item in items for name in item.get(part, ())}
            named = {name: [item.get(part, {}).get(name) for item in items] for name in names}
            if part == "signals" and self.packed and items and self.rng.random() < 0.5:
                floats = [self.rng.uniform(0, 1) for _ in items]
                named["dwell"] = struct.pack(f"<{len(items)}{self.rng.choice('fd')}", *floats)
            columns[part] = self._object(named)
        if self.rng.random() < 0.3:
            columns["pin"] = [item.get("pin") for item in items]
        return self._object(columns)

    def _id(self, number):
        rng = self.rng
        if self._dares() or self._dares():
            return rng.choice(WHOLE + TEXTS + [number - 1] * 20)
        return rng.choice(
            [number, -1 - number, 2**63 + number, f"{number}", f"{number}-{rng.choice(TEXTS)}"]
        )

    def _signal(self):
        if self.rng.random() < 0.15:
            return [self._number() for _ in range(self.rng.randrange(3) if self._dares() else 3)]
        return None if self.rng.random() < 0.1 else self._number()

    def _number(self):
        rng = self.rng
        if self._dares():
            return Spelled(rng.choice(EXTREME))
        if rng.random() < 0.15:
            return rng.randrange(100)
        if rng.random() < 0.4:
            return rng.random() * 10 ** rng.choice([2, 0, 0, -3, rng.randrange(-120, 0)])
        digits = rng.randrange(1, 24)
        text = f"{rng.randrange(100)}.{rng.randrange(10**digits):0{digits}}"
        return Spelled(text + rng.choice(["", "", "e-7", "E0", "e+00"]))

    def _attributes(self):
        def value():
            if self.rng.random() < 0.15:
                return [self._scalar() for _ in range(self.rng.randrange(3))]
            return self._scalar()

        return self._some(dict.fromkeys(ATTRIBUTES, value), 0.4)

    def _scalar(self):
        choices = self.rng.choice(
            [TEXTS, TEXTS, WHOLE, [None, True, False, 2.5, 7.0, 24, 24.0], []]
        )
        return self.rng.choice(choices) if choices else self._number()

    def _anything(self, depth=0):
        rng = self.rng
        members = range(rng.randrange(3))
        if depth > 2 or rng.random() < 0.6:
            return self._scalar()
        if rng.random() < 0.5:
            return [self._anything(depth + 1) for _ in members]
        return Pairs((rng.choice(TEXTS + SIGNALS), self._anything(depth + 1)) for _ in members)

    def _json(self, value):
        def spaced(text):
            return self.rng.choice(self.spaces) + text + self.rng.choice(self.spaces)

        if isinstance(value, Pairs):
            members = (f"{self._json(key)}:{self._json(member)}" for key, member in value)
            return spaced("{" + spaced(",".join(members)) + "}")
        if isinstance(value, list):
            return spaced("[" + spaced(",".join(map(self._json, value))) + "]")
        if isinstance(value, Spelled):
            return spaced(value)
        if isinstance(value, str) and value and self.rng.random() < 0.05:
            units = struct.unpack(
                f">{len(value.encode('utf-16-be')) // 2}H", value.encode("utf-16-be")
            )
            return spaced('"' + "".join(f"\\u{unit:04X}" for unit in units) + '"')
        return spaced(json.dumps(value, ensure_ascii=self.rng.random() < 0.5))

    def _pack(self, value):
        if isinstance(value, Pairs):
            members = (self._pack(part) for pair in value for part in pair)
            return self._header(len(value), 0x80, 16, {0xDE: "H", 0xDF: "I"}) + b"".join(members)
        if isinstance(value, list):
            members = map(self._pack, value)
            return self._header(len(value), 0x90, 16, {0xDC: "H", 0xDD: "I"}) + b"".join(members)
        if isinstance(value, Spelled | float):
            is_single = abs(float(value)) < 1e30 and self.rng.random() < 0.2
            return (
                struct.pack(">Bf", 0xCA, float(value))
                if is_single
                else struct.pack(">Bd", 0xCB, float(value))
            )
        if isinstance(value, str):
            text = value.encode()
            return self._header(len(text), 0xA0, 32, {0xD9: "B", 0xDA: "H", 0xDB: "I"}) + text
        if isinstance(value, bytes):
            return self._header(len(value), 0, 0, {0xC4: "B", 0xC5: "H", 0xC6: "I"}) + value
        if value is None or isinstance(value, bool):
            return {None: b"\xc0", False: b"\xc2", True: b"\xc3"}[value]
        if -32 <= value < 0 and self.rng.random() < 0.8:
            return struct.pack("b", value)
        return self._header(value, 0, 128, dict(zip(range(0xCC, 0xD4), "BHIQbhiq")))

    def _header(self, number, fixed, most_fixed, formats):
        """Mostly the shortest form that holds the number, and sometimes any."""
        forms = [bytes([fixed + number])] if 0 <= number < most_fixed else []
        if forms and self.rng.random() < 0.9:
            return forms[0]
        for first, letter in formats.items():
            bits = 8 * struct.calcsize(f">{letter}")
            least = 0 if letter.isupper() else -(2 ** (bits - 1))
            if least <= number < least + 2**bits:
                forms.append(struct.pack(f">B{letter}", first, number))
        return self.rng.choice(forms)


def mutated(body: bytes, rng: random.Random) -> bytes:
    """Cut short, or with a few bytes changed, removed, put in or repeated."""
    place = int(rng.random() * len(body))
    span = 1 + int(rng.random() ** 3 * 30)
    way = rng.random()
    if way < 0.05:
        return body[:place]
    if way < 0.25:
        return body[:place] + bytes([rng.getrandbits(8)]) + body[place + 1 :]
    if way < 0.45:
        return body[:place] + body[place + span :]
    if way < 0.6:
        return body[: place + span] + body[place:]
    return body[:place] + rng.choice(SPLICES) + body[place + (way < 0.8) :]
