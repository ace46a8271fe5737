import cProfile
import json
import pstats

import pytest

from pacerank import InputError, Plan
from pacerank.plan.fields import parse_document

# A function that makes a document nested n deep, and the line on which it passes 16 levels.
NESTED = {
    "JSON lists": (lambda n: "\n" + "[" * n + "]" * n, 2),
    "JSON objects": (lambda n: '{"[\\"{":\n' * n + "1" + "}" * n, 17),
    "flow lists": (lambda n: "a: b\nc: " + "[" * (n - 1) + "]" * (n - 1), 2),
    "flow mappings": (lambda n: "{a: " * n + "1" + "}" * n, 1),
    "block lists": (lambda n: "- " * n + "a", 1),
    "block mappings": (lambda n: "".join(f"{' ' * i}a:\n" for i in range(n)), 17),
    "both": (lambda n: "- " * 10 + "[" * (n - 10) + "]" * (n - 10), 1),
    "aliases": (
        lambda n: "- &a2 []\n" + "".join(f"- &a{i + 1} [*a{i}]\n" for i in range(2, n)),
        1,
    ),
}


@pytest.mark.parametrize("form", NESTED)
def test_nesting_has_a_limit_that_the_refusal_names(form):
    text, line = NESTED[form]
    assert parse_document(text(16), "body").given
    for depth in (17, 900, 3_000):
        with pytest.raises(InputError, match=rf"^body:{line}: .* the limit of 16 levels$"):
            parse_document(text(depth), "body")


@pytest.mark.parametrize("text", ["a: &a [*a, *a]", "? " * 900 + "a", "[" * 900, "[a: " * 900])
def test_cycles_nested_keys_and_unclosed_brackets_hit_the_limit_on_nesting(text):
    with pytest.raises(InputError, match=r"^body:1: .* the limit of 16 levels$"):
        parse_document(text, "body")


def test_brackets_in_text_are_not_nesting():
    for text in (f'{{"a": "{"[" * 99}"}}', f"a: '{'[' * 99}' # {'{' * 99}"):
        assert parse_document(text, "body").value == {"a": "[" * 99}


NAMES = [f"n{number}" for number in range(2_000)]
TOO_MANY = {
    "by": {"learn": {"click": {"by": NAMES}}},
    "objective": {"objective": dict.fromkeys(NAMES, 1)},
    "traffic": {"traffic": [{"factor": 1}] * 2_000},
}


@pytest.mark.parametrize("key", TOO_MANY)
def test_a_list_that_is_too_long_is_refused_with_little_work_for_each_entry(key):
    text = json.dumps({"objective": "click"} | TOO_MANY[key])
    with cProfile.Profile() as profile, pytest.raises(InputError, match="over the limit"):
        Plan.parse(text)
    assert pstats.Stats(profile).total_calls < 100 * len(NAMES)


@pytest.mark.parametrize("indent", [None, 0, 2])
def test_json_and_yaml_readers_give_the_same_line_for_each_value(indent):
    data = {"a": [1, [], {}, {'b"]': [None, "x,\\"], "é": {"c": -1e3}}], "": {"d": [[True]]}}
    text = "\n " + json.dumps(data, indent=indent).replace(": ", " : ")
    as_json = parse_document(text, "body")
    as_yaml = parse_document(text + " # a comment", "body")

    def paths(value, path=()):
        yield from (path, (*path, "absent"), (*path, 9))
        if isinstance(value, dict | list):
            for step in value if isinstance(value, dict) else range(len(value)):
                yield from paths(value[step], (*path, step))

    for path in paths(data):
        assert as_json.locate(path) == as_yaml.locate(path)


def test_merged_mappings_give_way_to_earlier_ones_and_to_the_mapping_itself():
    text = "<<: [{a: 1, b: 1}, {b: 2, c: 2, d: 2}]\nd: 3"
    assert parse_document(text, "body").value == {"a": "1", "b": "1", "c": "2", "d": "3"}
