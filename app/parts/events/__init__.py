"""Match events to commitments, and count each once.

These words add to those of `app/parts/__init__.py`:

- A credit's `claim` is what identifies its event, and the store lets only the first worker that
  sends that claim count it.
- A claim is a `Bit` in a bitmap of receipts, a caller's `EventId`, a `View` of a cached page, or
  the `Largest` value so far of a signal with `repeats: largest`.
- A *batch* is the claims that a worker sends at once, and it is *settled* when the store answers.
- A cached page's receipt *admits* the first `max_views` views that report on it, and no others.
- A *matcher* is an `EventMatcher`, which finds where events count under one plan.
- A *reign* is a plan with the time in which it was in force, and the *timeline* lists the reigns.
"""
