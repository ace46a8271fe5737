"""Issue receipts, and read those that come back.

These words add to those of `app/parts/__init__.py`:

- A *receipt* is a text that comes with a ranked item, and holds all that its events need to count.
- To *seal* a receipt is to encrypt and authenticate it, and to *open* it is the reverse.
- A *secret* is what a `Seal` derives a key from; the operator gives it, or the site makes its own.
"""
