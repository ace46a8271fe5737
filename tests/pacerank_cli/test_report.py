import pytest

from tests.support.cases import TAG


@pytest.mark.parametrize(("command", "figures"), [("replay", 2), ("study", 7)])
def test_a_report_is_self_contained_and_shows_names_as_text(
    cli, files, tmp_path, browser, command, figures
):
    cli(command, *files, "--report", tmp_path / "report.html", as_json=False)
    page = browser.new_page()
    fetched = []
    page.on("request", lambda request: fetched.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())
    assert (
        len(fetched) == 1 and page.locator("svg").count() == figures and "nan" not in page.content()
    )
    assert TAG in page.inner_text("body") and page.title() != "broken"
