"""The HTTP routes, with one file for each subject.

These words add to those of `app/__init__.py`:

- A *lane* is where `reports.run` runs a task off the event loop: `THREAD` for small work, the
  helper process `READS` for large reads and publishing, or the helper process `PLANS` for the rest.
- `may_refuse=False` makes a task wait for a busy helper process, where it would else get a 429.
- `catch_up` first writes what this host has served to the ledger, so that the reply includes it.
- `worker.ready()` gives the snapshot in force with its compiled plan, or raises a 503.
- `described` gives a route its schemas and examples in `/openapi.json`.
- A *viewer* has a token that may only read, and an *admin* one that may also make changes.
"""
