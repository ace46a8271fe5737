import pytest

from tests.support.learning import LearningSite, item

WARNING = (
    'learn.click.by: "read" differs from page to page for one item, so nothing is learned from it. '
    "Move it to varying."
)


def items_with(value):
    return [item(n, 0.1, section=n % 2, read=value(n)) for n in range(6)]


@pytest.mark.parametrize("kind", ["often", "seldom", "never the same"])
def test_an_attribute_that_differs_from_page_to_page_gets_a_warning_until_it_stops(kind):
    site = LearningSite(by=["section", "read"])
    draw = {
        "often": lambda n: int(site.rng.random() < 0.5),
        "seldom": lambda n: int(site.rng.random() < 0.1),
        "never the same": lambda n: int(site.rng.integers(10**9)),
    }[kind]
    site.run(lambda: items_with(draw), 25, 60)
    assert site.report.warnings == [WARNING]
    site.run(items_with(lambda n: 0), 50, 100)
    assert site.report.warnings == []


def test_an_unsteady_attribute_is_noticed_on_a_site_with_a_page_an_hour():
    site = LearningSite(by=["section", "read"])
    for _ in range(100):
        site.page(items_with(lambda n: int(site.rng.random() < 0.3)))
        site.learn(3600)
    assert WARNING in site.report.warnings


@pytest.mark.parametrize("values", [2, 100])
def test_an_attribute_that_is_edited_now_and_then_gets_no_warning(values):
    site = LearningSite(by=["section", "read"])
    for edit in range(12):
        site.run(items_with(lambda n, edit=edit: edit % values), 5)
        assert site.report.warnings == []
