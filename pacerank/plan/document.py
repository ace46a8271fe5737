"""YAML or JSON text as plain data that remembers its lines.

Scalars stay the text that was typed. The reader knows what each field is for, so `country: NO`
and `code: 007` are text while `at_least: 12,000` is a number.
"""

import json
import re
from collections.abc import Callable
from typing import Any, TypeAlias

from ruamel.yaml import YAML
from ruamel.yaml.composer import Composer
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.events import CollectionStartEvent
from ruamel.yaml.nodes import MappingNode, Node, SequenceNode
from ruamel.yaml.scanner import Scanner

from pacerank.errors import InputError, Mistake, quoted
from pacerank.plan.json_places import JsonPlaces

Path: TypeAlias = tuple[str | int, ...]
Locator: TypeAlias = Callable[[Path], str]

_MOST_NODES = 500_000  # aliases can make a small text a huge tree
_MOST_LEVELS = 16  # the deepest nesting of lists and mappings
# The most characters that `_rejoin_thousands` joins. With no limit it would take quadratic time.
_LONGEST_NUMBER = 100
# JSON text up to the next bracket or brace that is not inside a string.
_UP_TO_BRACKET = re.compile(r'(?:[^][{}"]++|"(?:[^"\\]++|\\.)*+")*+([][{}])')
_NULLS = ("", "~", "null", "Null", "NULL")
_BOOLEANS = ("True", "TRUE", "False", "FALSE")


def read_document(text: str, source: str) -> tuple[Any, Locator]:
    """The data in `text`, and a function that names the line of a path into it."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00")
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        if isinstance(error, RecursionError):
            _check_json_depth(text, source)
        tree = _Tree(text, source)
        return tree.data, tree.locate
    _check_json_depth(text, source)
    places = JsonPlaces(text)
    return data, lambda path: f"{source}:{places.line_of(path)}"


def path_text(path: Path) -> str:
    """
    >>> path_text(("commitments", 3, "where", "publisher"))
    'commitments[3].where.publisher'
    """
    steps = (f"[{step}]" if isinstance(step, int) else f".{quoted(step)[1:-1]}" for step in path)
    return "".join(steps).lstrip(".")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise ValueError("a repeated key, which the YAML reader reports with its line")
    return mapping


class _TooDeepError(Exception):
    def __init__(self, lines_before: int) -> None:
        self.line = lines_before + 1

    def refusal(self, source: str) -> InputError:
        cause = f"nested too deeply, over the limit of {_MOST_LEVELS} levels"
        return InputError.at("", cause, "over_limit", f"{source}:{self.line}")


def _check_json_depth(text: str, source: str) -> None:
    depth = place = 0
    while found := _UP_TO_BRACKET.match(text, place):
        depth = depth + (1 if found[1] in "[{" else -1)
        place = found.end()
        if depth > _MOST_LEVELS:
            raise _TooDeepError(text.count("\n", 0, place)).refusal(source)


class _Scanner(Scanner):
    """A YAML scanner that limits nesting.

    The composer's limit is not enough. The scanner reads far ahead of it, in a time that grows with
    the square of the open brackets.
    """

    def fetch_flow_collection_start(self, *arguments: Any, **named: Any) -> None:
        if self.flow_level >= _MOST_LEVELS:
            raise _TooDeepError(self.reader.line)
        super().fetch_flow_collection_start(*arguments, **named)


class _Composer(Composer):
    """A YAML composer that limits nesting."""

    _levels = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self._levels >= _MOST_LEVELS and self.parser.check_event(CollectionStartEvent):
            raise _TooDeepError(self.parser.peek_event().start_mark.line)
        self._levels += 1
        node = super().compose_node(parent, index)
        self._levels -= 1
        return node


class _Tree:
    """YAML text as plain `data`, with the line of each value."""

    def __init__(self, text: str, source: str) -> None:
        self._source = source
        self._lines: dict[Path, int] = {(): 1}
        self._budget = _MOST_NODES
        yaml = YAML(pure=True)
        yaml.Scanner = _Scanner
        yaml.Composer = _Composer
        try:
            roots = [self._convert(root, ()) for root in yaml.compose_all(text)]
        except _TooDeepError as error:
            raise error.refusal(source) from None
        except MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            cause = "indent with spaces, not tabs" if "'\\t'" in error.problem else error.problem
            raise InputError(f"{source}:{line}: not YAML or JSON: {cause}", "syntax") from None
        except (YAMLError, ValueError, AssertionError, OverflowError) as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"{source}: not YAML or JSON: {cause}", "syntax") from None
        documents = [root for root in roots if root is not None]
        if len(documents) > 1:
            raise InputError(f"{source}: holds {len(documents)} YAML documents; keep one", "syntax")
        self.data = documents[0] if documents else None

    def locate(self, path: Path) -> str:
        while path not in self._lines:
            path = path[:-1]
        return f"{self._source}:{self._lines[path]}"

    def _convert(self, node: Node, path: Path) -> Any:
        self._budget -= 1
        if self._budget < 0:
            raise InputError(f"{self._source}: too large", "over_limit")
        if len(path) >= _MOST_LEVELS and isinstance(node, MappingNode | SequenceNode):
            raise _TooDeepError(node.start_mark.line)  # aliases can nest deeper than the text does
        self._lines.setdefault(path, node.start_mark.line + 1)
        if isinstance(node, MappingNode):
            return self._mapping(node, path)
        if isinstance(node, SequenceNode):
            self._refuse_split_numbers(node.value, path)
            return [self._convert(child, (*path, index)) for index, child in enumerate(node.value)]
        # Quoted text and block text are never taken for a null or a boolean.
        if getattr(node, "style", None):
            return node.value
        if node.value in _NULLS:
            return None
        return node.value.lower() if node.value in _BOOLEANS else node.value

    def _mapping(self, node: MappingNode, path: Path) -> dict[str, Any]:
        parents: list[dict[str, Any]] = []
        stated: dict[str, Any] = {}
        for key, value in _rejoin_thousands(node.value):
            where = f"{self._source}:{key.start_mark.line + 1}"
            if not isinstance(key.value, str):
                raise InputError(f"{where}: a key must be text", "syntax")
            name = key.value.strip()
            if name in stated:
                cause = f"the key {quoted(name)} is given twice"
                twice = Mistake(f"{where}: {cause}", path_text((*path, name)), "duplicate", cause)
                raise InputError.of([twice])
            self._lines[(*path, name)] = key.start_mark.line + 1
            content = self._convert(value, (*path, name))
            # `<<` is YAML's key for merging other mappings into this one.
            if name != "<<":
                stated[name] = content
                continue
            for parent in content if isinstance(content, list) else [content]:
                if not isinstance(parent, dict):
                    raise InputError(f"{where}: << takes a mapping", "syntax")
                parents.append(parent)
        merged = {name: value for parent in reversed(parents) for name, value in parent.items()}
        return merged | stated

    def _refuse_split_numbers(self, nodes: list[Node], path: Path) -> None:
        """Refuse decimal commas in `positions`.

        YAML would read `[1,0, 0,62]` as four whole numbers.
        """
        if path[-1:] != ("positions",):
            return
        gaps = {after.start_mark.index - one.end_mark.index for one, after in zip(nodes, nodes[1:])}
        # Some commas have a space after them and some have none, so the latter are decimal commas.
        if {1, 2} <= gaps and all(str(node.value).isdigit() for node in nodes):
            cause = "write decimals with a point"
            detail = f"{self.locate(path)}: positions: {cause}"
            raise InputError.of([Mistake(detail, path_text(path), "invalid", cause)])


def _rejoin_thousands(pairs: list[tuple[Node, Node]]) -> list[tuple[Node, Node]]:
    """Inside braces YAML reads `at_least: 12,000` as 12 and a key `000`. Put them together."""
    joined: list[tuple[Node, Node]] = []
    for key, value in pairs:
        before = joined[-1][1] if joined else None
        if (
            before is not None
            and value.value == ""
            and len(before.value) < _LONGEST_NUMBER
            and key.start_mark.index == before.end_mark.index + 1
            and re.fullmatch(r"-?[\d,]+,\d[\d.]*", f"{before.value},{key.value}")
        ):
            before.value = f"{before.value},{key.value}"
            before.end_mark = key.end_mark
        else:
            joined.append((key, value))
    return joined
