"""The state that the serving tier and the pricing job share, in Redis or Valkey.

These words are used throughout the package.

In general:

- A *wipe* is a loss of the store's data. Running processes then put back what they have copied.
- The *lease* is a lock that expires unless it is renewed. The job that holds it leads.
- A *hash* is Redis's mapping under one key, and a *field* is one name in it.
- A snapshot's *version* rises whenever a plan or prices are published. It is 1 when a host has
  just put its plan file in an empty store.
- A plan's *lineage* is what it remembers of the plans before it, such as the time of its edit.
- An *era* is a plan with the time from which it was in force.

The ledger:

- An *account* is a commitment's identity, which stays the same through edits.
- A *term* is the period or flight over which a commitment's delivery is added up.
- A *stretch* is the sums delivered from the time `first` to the time `last`.
- The type `Book` is a mapping of sums. The site's own keys are plain words, such as `sessions`. An
  account's are `<account>:amount` (predicted delivery), `:observed` (delivery counted from
  events), `:held` (allowances), `:cost` (the objective given up for it) and so on.
- A *writer* is a worker or a job that adds to the ledger.
- A *sheet* is a record of one writer's recent stretches. The writer overwrites it until it is
  *final*, and then begins the next.
- A *stamp* orders two copies of a record, and the greater wins. A sheet's is when it was written.
- To *fold* is to join old sheets into fewer stretches. Each of those is stored as a *part*, and the
  *index* lists the parts.
- A *holder* is a process that keeps a copy of the ledger in case of a wipe.
- The *books* are the ledger's older format, with a hash for each period and one for all flights.
- `Facts` are the ledger as it was read at one moment: its sheets, its parts and its books.
- An *allowance* is an amount of a hard cap that only one worker may spend. A sheet's *claims* are
  the allowances that its writer holds.

The history and billing:

- A *row* is the result of one commitment in one term that has ended.
- A *window* is one period or flight with its rows. It is *closed* when its rows have been made.
- Late delivery corrects a closed row, until the row is so old that it is *final*.
- In billing, *terms* are the conditions on which an account was sold, such as its rate.
- A *stint* is an account's terms from one edit to the next. The *orders* are all accounts' stints.
- A *run* is a span of an account's time that is billed under one set of terms.
- *Cuts* are the times at which an account's delivery must be split to be billed.

Events:

- To *claim* an event is to record it and learn whether it was new. That has nothing to do with a
  sheet's claims. The *claimant* is the worker that asks.
- A *series* is a set of receipts that one worker issues under the same random prefix, and a
  receipt's *offset* is its number in the series.
- A *view* is one showing of a cached page to a reader. A receipt *admits* a view by accepting
  events from it, and admits at most `max_views`.
- A *fingerprint* is a few bytes of the hash of an event's or a view's id.
"""
