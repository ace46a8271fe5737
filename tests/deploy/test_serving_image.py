import re

import pytest

from tests.support.cases import FLOOR, NEWS_PLAN, PAIR
from tests.support.processes import ROOT, eventually


@pytest.mark.long
def test_the_serving_tier_works_without_what_its_image_removes(site, tmp_path):
    removed = re.findall(r"uninstall --yes (pyarrow.*)", (ROOT / "Dockerfile").read_text())[
        0
    ].split()
    (tmp_path / "sitecustomize.py").write_text(
        f"import sys\nsys.modules |= dict.fromkeys({removed})\n"
    )
    service = site.serve(NEWS_PLAN, PYTHONPATH=f"{tmp_path}:{ROOT}")
    large = PAIR | {"context": {"padding": "x" * 300_000}}
    assert service.rank(PAIR)["ranking"] == service.rank(large)["ranking"] == [1, 2]
    assert service.admin.put("/admin/plan", json=NEWS_PLAN | {"max_cost": "5%"}).is_success
    assert service.get("status")["sessions"] == 2 and service.metrics()["pacerank_store_up"]
    for _ in range(300):
        service.rank(PAIR)
    eventually(lambda: site.store.sample.size())
    assert service.admin.post("/admin/quote", json=FLOOR).is_success
