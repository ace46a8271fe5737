"""The deal's form in a real Chromium: other people's edits, what was typed, errors and the preview."""

import pytest
from playwright.sync_api import expect

from pacerank.parsing import parse_time
from tests.app.test_console import TAG, fill, opened, press, visit
from tests.support.cases import NEWS_PLAN, news
from tests.support.processes import TOKEN
from tests.support.site import Clock

pytestmark = pytest.mark.long

SPRING = {"name": "spring", "signal": "impression", "where": {"publisher": "A"}, "at_least": 300}
AUTUMN = SPRING | {"name": "autumn", "where": {"publisher": "B"}, "at_least": 10}
SALES = {"authorization": "Bearer secret-of-sales"}
PATIENCE = 60_000  # milliseconds


class Desk:
    """A user at the console of a site, and a colleague in sales who edits the same plan."""

    def __init__(self, site, browser, *deals):
        plan = NEWS_PLAN | {"currency": "EUR", "commitments": list(deals)}
        clock = Clock(parse_time("2036-03-05T12:00Z"))
        self.service = site.worker(plan, clock, admin_tokens="sales:secret-of-sales")
        for request in news(20):
            self.service.rank(request)
        self.page = opened(browser, self.service)
        self.dialog = self.page.locator("dialog")

    def edit(self, name):
        press(self.page.locator(f'article[data-key="{name}"]'), "Edit")

    def box(self, label):
        self.dialog.get_by_label(label, exact=True).wait_for()
        return self.dialog.get_by_label(label, exact=True)

    def sales_publishes(self, *deals):
        plan = self.service.get("plan") | {"commitments": deals}
        self.service.admin.put("/admin/plan", json=plan, headers=SALES).raise_for_status()

    def reads(self, *texts):
        for text in texts:
            expect(self.dialog).to_contain_text(text, use_inner_text=True, timeout=PATIENCE)

    def published(self):
        expect(self.dialog).to_be_hidden(timeout=PATIENCE)
        return {deal["name"]: deal for deal in self.service.get("plan")["commitments"]}

    def errors(self):
        self.dialog.locator("[aria-invalid]").first.wait_for()
        return self.dialog.locator("[data-field] > .error:not(:empty)").evaluate_all(
            "all => Object.fromEntries(all.map(p => [p.parentNode.dataset.field, p.textContent]))"
        )


def test_an_edit_keeps_what_a_colleague_changed_in_other_deals_meanwhile(site, browser):
    desk = Desk(site, browser, SPRING, AUTUMN)
    desk.edit("spring")
    desk.box("At least").fill("400")
    desk.sales_publishes(AUTUMN | {"at_least": 11}, SPRING)
    press(desk.dialog, "Preview")
    desk.reads("Publish")
    desk.sales_publishes(AUTUMN | {"at_least": 12}, SPRING)
    press(desk.dialog, "Publish")
    floors = [(name, deal["at_least"]) for name, deal in desk.published().items()]
    assert floors == [("autumn", 12), ("spring", 400)]


def test_adding_a_known_day_keeps_what_a_colleague_changed_meanwhile(site, browser):
    desk = Desk(site, browser, SPRING)
    visit(desk.page, "Calendar")
    press(desk.page, "Add a known day on 11 March 2036")
    desk.box("Times the usual traffic").fill("2")
    press(desk.dialog, "Preview")
    desk.reads("Publish")
    desk.sales_publishes(SPRING | {"customer": "Acme"})
    press(desk.dialog, "Publish")
    assert desk.published()["spring"]["customer"] == "Acme"
    assert [day["factor"] for day in desk.service.get("plan")["traffic"]] == [2]


def test_a_preview_that_another_edit_makes_untrue_is_shown_again(site, browser):
    share = SPRING | {"measure": "share", "at_least": 0.1}
    desk = Desk(site, browser, share)
    desk.edit("spring")
    desk.box("At least").fill("60%")
    press(desk.dialog, "Preview")
    desk.reads("Publish")
    desk.sales_publishes(share, AUTUMN | {"measure": "share", "at_least": 0.5})
    press(desk.dialog, "Publish")
    desk.reads("Nothing is published yet", "add up to 110%")
    assert desk.service.get("plan")["commitments"][0]["at_least"] == 0.1
    press(desk.dialog, "Publish")
    assert [deal["at_least"] for deal in desk.published().values()] == [0.6, 0.5]


@pytest.mark.parametrize("is_previewed", [False, True])
def test_a_change_to_the_same_deal_is_told_and_both_edits_are_kept(site, browser, is_previewed):
    spring = SPRING | {"id": "o-1"}
    desk = Desk(site, browser, spring)
    desk.edit("spring")
    fill(desk.dialog, {"At least": "400", "Rate": "2"})
    if is_previewed:
        press(desk.dialog, "Preview")
        desk.reads("Publish")
    renamed = spring | {"name": TAG, "at_least": 350, "where": {"publisher": ["A", "C"]}}
    desk.sales_publishes(renamed)
    press(desk.dialog, "Publish" if is_previewed else "Preview")
    desk.reads(
        "spring was changed by sales while you were editing.",
        f"Name is now {TAG}.",
        "Items is now those whose publisher is A or C.",
        "At least is now 350. The form still has yours: 400.",
    )
    press(desk.dialog, "Preview")
    press(desk.dialog, "Publish")
    (deal,) = desk.published().values()
    assert deal.items() >= (renamed | {"at_least": 400, "rate": 2}).items()
    assert desk.page.locator("img").count() == 0


def test_a_deal_that_was_removed_meanwhile_can_be_booked_again(site, browser):
    desk = Desk(site, browser, SPRING, AUTUMN)
    desk.edit("spring")
    desk.box("At least").fill("400")
    desk.sales_publishes(AUTUMN)
    press(desk.dialog, "Preview")
    desk.reads("spring was removed or renamed by sales while you were editing.")
    press(desk.dialog, "Book without a quote")
    press(desk.dialog, "Publish")
    assert desk.published()["spring"]["at_least"] == 400


def test_a_booking_does_not_replace_one_that_took_its_name_meanwhile(site, browser):
    desk = Desk(site, browser, SPRING)
    press(desk.page, "Quote a deal")
    fill(desk.dialog, {"Name": "autumn", "At least": "5"})
    desk.sales_publishes(SPRING, AUTUMN)
    press(desk.dialog, "Book without a quote")
    assert desk.errors() == {"name": "Another deal has this name."}


def test_escape_and_a_reload_keep_what_was_typed_and_cancel_does_not(site, browser):
    desk = Desk(site, browser, SPRING)
    typed = {"Name": "summer", "First day": "2036-06-01", "At least": "12,0", "Rate": "4.50"}
    press(desk.page, "Quote a deal")
    fill(desk.dialog, typed | {"Name of the attribute": "publisher", "Value of the attribute": "B"})
    desk.dialog.get_by_text("Pace, hours and other settings").click()
    desk.box("Paused").check()
    for leave in (lambda: desk.page.keyboard.press("Escape"), desk.page.reload):
        leave()
        press(desk.page, "Quote a deal")
        assert {label: desk.box(label).input_value() for label in typed} == typed
        assert desk.box("Paused").is_checked()
        assert desk.box("Remove B").is_visible()
    press(desk.dialog, "Cancel")
    press(desk.page, "Quote a deal")
    assert desk.box("Name").input_value() == ""
    press(desk.dialog, "Cancel")

    desk.edit("spring")
    desk.box("Rate").fill("3")
    desk.sales_publishes(SPRING | {"at_least": 350})
    desk.page.reload()
    desk.edit("spring")
    desk.reads("changed by sales", "At least is now 350.")
    press(desk.dialog, "Preview")
    press(desk.dialog, "Publish")
    assert desk.published()["spring"].items() >= {"at_least": 350, "rate": 3}.items()
    assert desk.page.evaluate("Object.keys(sessionStorage)") == ["token"]


OLD_CAP = SPRING | {"name": "spring (daily cap)", "at_least": None, "at_most": 9, "period": "day"}


@pytest.mark.parametrize("deals", [[SPRING | {"daily_cap": 9}], [SPRING, OLD_CAP]])
def test_all_errors_are_shown_at_once_beside_their_fields(site, browser, deals):
    desk = Desk(site, browser, *deals, AUTUMN)
    desk.edit("spring")
    desk.dialog.get_by_text("Pace, hours and other settings").click()
    desk.dialog.get_by_label("Comparison").first.select_option("above")
    desk.box("Never pass At most").check()
    fill(desk.dialog, {"First day": "2036-04-01", "Hours": "25:00-26:00", "Rate": "-1"})
    judged_by_the_service = {
        "where": 'publisher: "A" is not a number.',
        "end": "Choose the last day, or fill in In each to let it run on.",
        "rate": "It cannot be below 0.",
        "hours": '"25:00-26:00" has a time that is not from 00:00 to 24:00',
        "hard": "This needs At most on a total, and a condition under Items.",
    }
    judged_by_the_form = {"name": "Another deal has this name.", "when": "Give country a value."}
    for more, expected in (
        ({}, judged_by_the_service),
        (
            {"Name": "autumn", "Name of the context": "country"},
            judged_by_the_service | judged_by_the_form,
        ),
    ):
        fill(desk.dialog, more)
        for action in ("Quote", "Preview"):
            press(desk.dialog, action)
            desk.reads(f"{len(expected)} fields need correcting.")
            errors = desk.errors()
            assert errors.keys() == expected.keys()
            assert all(errors[name].startswith(expected[name]) for name in errors), errors
    expect(desk.box("Name")).to_be_focused()
    expect(desk.box("Rate")).to_have_accessible_description("It cannot be below 0.")


def test_a_mistake_in_one_field_is_not_held_against_another(site, browser):
    desk = Desk(site, browser, SPRING | {"id": "o-1"}, AUTUMN | {"id": "o-2"})
    desk.edit("spring")
    press(desk.dialog, "Remove A")
    fill(desk.dialog, {"Daily cap": "5", "Order number": "o-2", "At least": "", "Name": ""})
    desk.box("First day").press("3")
    press(desk.dialog, "Preview")
    assert desk.errors() == {
        "name": "Give the deal a name.",
        "id": "Another deal has this order number.",
        "where": "Give publisher a value.",
        "start": "Finish this, or empty it.",
        "at_least": "Fill in At least, At most, or both.",
    }


def test_the_preview_shows_the_deal_as_it_was_read_and_only_its_warnings(site, browser):
    desk = Desk(site, browser, SPRING, AUTUMN | {"where": {"publisher": "nobody"}})
    desk.edit("spring")
    dates = {"First day": "2036-03-10", "Last day": "2036-03-23", "End time": "18:00"}
    fill(desk.dialog, dates | {"At least": "10.000", "Rate": "4.5", "For this many": "1,000"})
    press(desk.dialog, "Preview")
    desk.reads(
        "Amount at least 10 impressions",
        "Dates 10 Mar 2036 to 23 Mar 2036, 18:00",
        "Fee 4.50 EUR for each 1,000",
        "1 warning about other deals",
    )
    expect(desk.dialog.get_by_text('"autumn" matches nothing')).to_be_hidden()
    press(desk.dialog, "Back")
    desk.box("At least").fill("-5")
    press(desk.dialog, "Preview")
    desk.reads('The floor of "spring" is -5, so it promises nothing.')


def test_a_deal_is_renamed_and_removed_on_its_own_page(site, browser):
    desk = Desk(site, browser, SPRING, AUTUMN)
    desk.page.goto(f"{desk.service.url}/console?deal=spring#{TOKEN}")
    desk.edit("spring")
    desk.box("Name").fill("summer & sun")
    press(desk.dialog, "Preview")
    press(desk.dialog, "Publish")
    desk.published()
    names = desk.page.locator("article h2")
    expect(names).to_have_text(["summer & sun"], timeout=PATIENCE)
    expect(desk.page.locator("#trouble")).to_be_hidden()
    desk.edit("summer & sun")
    press(desk.dialog, "Remove")
    press(desk.dialog, "Publish")
    expect(names).to_have_text(["autumn"], timeout=PATIENCE)


def tab_to(page, target):
    target.wait_for()
    for _ in range(80):
        if target.evaluate("node => node === document.activeElement"):
            return
        page.keyboard.press("Tab")
    raise AssertionError(f"Tab never reaches {target}")


def test_a_deal_is_booked_and_edited_by_keyboard_alone(site, browser):
    desk = Desk(site, browser)
    keyboard = desk.page.keyboard

    def enter(scope, name):
        tab_to(desk.page, scope.get_by_role("button", name=name, exact=True))
        keyboard.press("Enter")

    enter(desk.page, "Quote a deal")
    for label, text in {
        "Name": "spring",
        "Name of the attribute": "publisher",
        "Value of the attribute": "A\n",
        "First day": "03032036",
        "Last day": "04042036",
        "At least": "many",
    }.items():
        tab_to(desk.page, desk.box(label))
        keyboard.type(text)
    enter(desk.dialog, "Book without a quote")
    assert desk.errors().keys() == {"at_least"}
    keyboard.press("Control+A")
    keyboard.type("30")
    enter(desk.dialog, "Book without a quote")
    enter(desk.dialog, "Publish")
    booked = desk.published()["spring"]
    assert (booked["where"], booked["end"][:10]) == ({"publisher": "A"}, "2036-04-05")

    card = desk.page.locator('article[data-key="spring"]')
    enter(card, "spring")
    enter(card, "Edit")
    tab_to(desk.page, desk.box("At least"))
    keyboard.type("40\n")
    enter(desk.dialog, "Publish")
    assert desk.published()["spring"] == booked | {"at_least": 40}
    expect(card.get_by_role("button", name="Edit")).to_be_focused()
