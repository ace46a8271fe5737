from collections import Counter

from app.parts.receipts.layout import ReceiptLayout
from app.parts.receipts.seal import Seal
from pacerank.ranking.shown import Shown
from pacerank.store.bits import BITS


def test_no_nonce_comes_twice_and_a_page_may_span_two_series():
    seal = Seal([b"a-secret-of-some-length"], "site")
    layout = ReceiptLayout(60)
    slots = BITS // 2 + 1
    shown = Shown([b""] * slots, b"", None, 1, (1.0,) * slots, [], None, 1)
    texts = [
        text for _ in range(2) for text in layout.issue(seal, shown, b"", 0, False, b"", False)
    ]
    receipts = [layout.read(seal, text, 0) for text in texts]
    assert len({(receipt.series, receipt.offset) for receipt in receipts}) == 2 * slots
    assert list(Counter(receipt.series for receipt in receipts).values()) == [BITS, 2]
    assert sorted(receipt.offset for receipt in receipts[:BITS]) == list(range(BITS))
