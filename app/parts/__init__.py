"""The parts of a worker, which read the pages that it serves and the events that it counts.

These words add to those of `app/__init__.py`:

- A `Book` is a dict of sums by their keys in the ledger, such as `<account>:amount`.
- To *post* is to move what has been added up in memory onto this worker's sheet of the ledger.
- An *allowance* is the amount of a hard cap that one worker may deliver without asking.
- To *claim* an allowance is to reserve it on the worker's sheet, whereas to claim an event is to
  ask the store whether it is new.
- A *serial* is a running number, of the ledger's changes or of one worker's batches.
- An *arm* is one of the ways of ranking that an experiment compares; a *shuffled* page is in an arm
  with a random order.
- A holdout has two *sides*: the readers who are *held out* from prices, and all the others.
- A *bucket* is one of the groups that the readers of an arm or a side are hashed into, whose spread
  gives a confidence interval.
- A *place* is a reader's arm, that arm's number, and the reader's bucket in it.
- An event's *origin* is its page's id in the page log, its place, and its side of the holdout with
  its `holdout_bucket` there.
- A *trace* is the bytes of a receipt that hold the place, the `holdout_bucket` and the page's id.
- A *cached* page is ranked once and shown up to `max_views` times, and each showing is a *view*.
"""
