import pytest

from pacerank import InputError
from pacerank.plan.fields import parse_document

# A document that is nested so deep, and the line on which it passes 16.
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
def test_cycles_keys_and_open_brackets_meet_the_same_limit(text):
    with pytest.raises(InputError, match=r"^body:1: .* the limit of 16 levels$"):
        parse_document(text, "body")


def test_brackets_in_text_are_not_nesting():
    for text in (f'{{"a": "{"[" * 99}"}}', f"a: '{'[' * 99}' # {'{' * 99}"):
        assert parse_document(text, "body").value == {"a": "[" * 99}
