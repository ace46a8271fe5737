from tests.support.cases import NEWS_PLAN, PAIR
from tests.support.processes import TOKEN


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
