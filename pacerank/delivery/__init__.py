"""How the promises stand: what was delivered, and what is projected.

Words for the ledger:

- An *account* is the ledger's key for a commitment, and a *term* is its period or its flight.
- A *family* is a commitment with `each`. It has a *member* for each value, whose name and account
  are the family's with `[value]` added. The value `REST` stands for all those beyond the limits of
  `each`. A plan is *written out* when members replace its families.
- A plan's *stated* commitments are those that the user wrote, without the caps that `daily_cap`
  adds. Such a cap names its deal in `cap_of`.
- A *book* is a dict of the ledger's sums by key. A *stretch* is a span of time with its book.
- The *base* is what a share or an average divides by. A bound's *sign* is 1 for a floor and -1 for
  a cap.
- `Progress` is what the ledger has counted so far in the running terms. It gives a commitment's
  `window`, which is the part of its term that lies in its flight.
- A cost's *unit* is the objective that it was measured in, which an edit can change.

Words for the history:

- A *row*, or `Result`, says how one commitment did in one term. It *closes*, which puts it in the
  history, when the term ends or an edit takes the commitment out of it. Late events still count.
- A `ClosedWindow`, or just *window* in the history, is one term with its closed rows.
- A commitment's *booking* says when it was added to the plan (*booked*), paused and resumed. Its
  `billed_until` is the time up to which closed rows count it, whether or not any money is owed.
- An *excuse* is a reason why a commitment is owed nothing in a term, such as a pause throughout.
- What is *carried* into a period is the shortfall that `carry_over` adds to its floor.

Words for the status:

- A *projection* says where a commitment is expected to end. The job's *report* has one for each.
- A *standing* is one commitment's entry in the status.
- A price is *held* if an operator has fixed it by hand.

Words for experiments:

- An *arm* is a share of the readers, and `main` is the arm that the others are compared with.
- A *phase* is an experiment with one list of arms, so an edit of the arms begins another.
- The *holdout* is a share of the readers whose pages are ranked without prices. A page is *steered*
  if prices move it.
- A *bucket* is one of the groups into which the readers of an arm, or of a side of the holdout, are
  hashed. The spread between buckets gives a confidence interval.
- A *cached* page is ranked once and shown many times. Each showing is a *view*.
"""
