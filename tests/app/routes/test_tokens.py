import pytest

from app.settings import AppSettings
from pacerank import InputError
from tests.support.cases import NEWS_PLAN, PAIR
from tests.support.processes import TOKEN

ONLY_ASKING = ("/admin/quote", "/admin/explain", "/admin/prices/preview")
NEED_SESSIONS = ("/admin/forecast", "/admin/sample/page")


def test_nothing_under_admin_answers_without_the_token(service, caplog):
    paths = service.http.get("/openapi.json").json()["paths"]
    routes = [
        (method, path) for path in paths if path.startswith("/admin") for method in paths[path]
    ]
    assert len(routes) > 10
    for method, path in routes:
        for headers in (
            {},
            {"authorization": "Bearer "[:6]},
            {"authorization": b"Bearer \xff"},
            {"authorization": TOKEN},
        ):
            assert service.http.request(method, path, headers=headers).status_code == 401
    assert TOKEN not in caplog.text + service.http.get("/metrics").text


def test_with_no_admin_token_the_routes_refuse_and_a_client_token_guards_ranking(site):
    service = site.worker(NEWS_PLAN, admin_token=None, client_token="c")
    assert service.admin.get("/admin/status").status_code == 403
    for path, body in (("/rank", PAIR), ("/feedback", {"events": []})):
        assert service.http.post(path, json=body).status_code == 401
        assert service.admin.post(path, json=body).status_code == 401
        assert (
            service.http.post(path, json=body, headers={"authorization": "Bearer c"}).status_code
            == 200
        )


def test_a_viewer_changes_nothing_and_the_audit_names_who_did(site, caplog):
    service = site.worker(
        NEWS_PLAN, viewer_token="secret-v", admin_tokens="ann:secret-a, bo:secret:b"
    )
    viewer, ann, bo = ({"authorization": f"Bearer secret{end}"} for end in ("-v", "-a", ":b"))
    for path, operations in service.http.get("/openapi.json").json()["paths"].items():
        for method in operations if path.startswith("/admin") and path not in ONLY_ASKING else ():
            reply = service.http.request(method, path, headers=viewer)
            to_get = 409 if path in NEED_SESSIONS else 200  # no session has been logged
            if path in ("/admin/invoices/{number}", "/admin/experiment"):
                to_get = 404  # the site has none
            assert reply.status_code == (to_get if method == "get" else 403), path
    assert service.http.put("/admin/plan?dry_run=true", json=NEWS_PLAN, headers=viewer).is_success
    service.http.put("/admin/prices", json={"prices": {"a": 2}}, headers=ann)
    service.http.post("/admin/commitments/a/pause", headers=bo)
    service.admin.put("/admin/plan", json=NEWS_PLAN)
    audit = service.http.get("/admin/audit", headers=viewer)
    assert [(each["who"], each["what"]) for each in audit.json()["audit"]] == [
        ("admin", 'Published a plan: changed "a".'),
        ("bo", 'Paused "a".'),
        ("ann", 'Pushed "a" to 2, and held all prices.'),
    ]
    assert "secret" not in audit.text + caplog.text


def test_a_bad_list_of_tokens_is_refused_without_repeating_it():
    with pytest.raises(InputError, match="entry 2 is not name:token") as caught:
        AppSettings.read({"admin_tokens": "ann:hunter1,hunter2"})
    assert "hunter" not in str(caught.value)
