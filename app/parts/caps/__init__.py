"""The part of a worker that enforces caps.

These words add to those of `app/parts/__init__.py`:

- A worker *claims* an allowance by writing it on its sheet, under the key `<account>:held`.
- It *confirms* the claim by reading all sheets again, and giving up any amount that passes the cap.
- It then *grants* the claim, which lets its own pages spend it.
- An *observed* cap has `count: observed`, so events use it up, and not pages as they are ranked.
- A cap's `shared_account` is its own account, or for a value of `each`, that of its family.
"""
