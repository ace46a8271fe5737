"""Says why a commitment matches no item, and points at the likely mistake, such as a misspelling."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from pacerank.errors import did_you_mean, quoted
from pacerank.plan.commitment import BUILT_IN_SIGNALS, Commitment
from pacerank.plan.filters import Condition, Filter, other_numerals
from pacerank.sessions.table import Table

_MOST_WORDS = 5_000  # the most signals that are kept, and the most values of one key
_MOST_COMPARED = 20_000  # the search for near names stops after comparing this many words


@dataclass
class Vocabulary:
    """The names and values that some sessions use. Only a limited number of them are kept."""

    signals: set[str] = field(default_factory=set)
    attributes: dict[str, set[str]] = field(default_factory=dict)
    context: dict[str, set[str]] = field(default_factory=dict)

    _notes: dict[Commitment, str] = field(default_factory=dict)
    _compared: int = 0  # how many words the search for near names has compared since `add`

    def add(self, table: Table) -> "Vocabulary":
        self._notes = {}
        self._compared = 0
        _extend(self.signals, table.signals)
        _extend_all(
            self.attributes, {name: labels.vocabulary for name, labels in table.attributes.items()}
        )
        _extend_all(
            self.context, {name: labels.vocabulary for name, labels in table.context.items()}
        )
        return self

    def merge(self, other: "Vocabulary") -> None:
        _extend(self.signals, other.signals)
        _extend_all(self.attributes, other.attributes)
        _extend_all(self.context, other.context)

    def why_no_supply(self, commitment: Commitment) -> str:
        """Why a commitment matches nothing.

        The search for near names is slow, so after a while the answer is a general one.
        """
        if commitment not in self._notes:
            if self._compared > _MOST_COMPARED:
                return "no item meets all of its conditions"
            self._compared += sum(len(self.attributes.get(key, ())) for key, _ in commitment.where)
            self._notes[commitment] = self._why(commitment)
        return self._notes[commitment]

    def _why(self, commitment: Commitment) -> str:
        signal = commitment.signal
        if not (signal in self.signals or signal in BUILT_IN_SIGNALS or commitment.of):
            return f"no item has the signal {quoted(signal)}{did_you_mean(signal, self.signals)}"
        for attribute in filter(None, (commitment.each, commitment.of)):
            if attribute not in self.attributes:
                hint = did_you_mean(attribute, self.attributes)
                return f"no item has the attribute {quoted(attribute)}{hint}"
        return (
            _miss(commitment.where, self.attributes, "item", "attribute")
            or _miss(commitment.when, self.context, "session", "context key")
            or f"no item with any {signal} meets all of its conditions"
        )


def _miss(pairs: Filter, seen: dict[str, set[str]], holder: str, kind: str) -> str | None:
    """Why nothing that was `seen` meets a filter, or None if each condition alone can be met.

    `holder` and `kind` are nouns for the message, such as "item" and "attribute".
    """
    for key, texts in pairs:
        if isinstance(texts, Condition) and not texts.needs_a_value:
            continue
        if key not in seen:
            return f"no {holder} has the {kind} {quoted(key)}{did_you_mean(key, seen)}"
        if isinstance(texts, Condition):
            if not any(map(texts.admits, seen[key])):
                return f"no {holder} has a number within those bounds as its {key}"
        elif seen[key].isdisjoint(other_numerals(texts).union(texts)):
            hints = (did_you_mean(text, seen[key]) for text in texts[:5])
            wanted = " or ".join(map(quoted, texts[:5]))
            return f"no {holder} has {key} {wanted}{next(filter(None, hints), '')}"
    return None


def _extend(words: set[str], new: Iterable[str]) -> None:
    for word in new:
        if len(words) >= _MOST_WORDS:
            return
        words.add(word[:200])


def _extend_all(seen: dict[str, set[str]], columns: Mapping[str, Iterable[str]]) -> None:
    for key, words in columns.items():
        if key in seen or len(seen) < 200:
            _extend(seen.setdefault(key, set()), words)
