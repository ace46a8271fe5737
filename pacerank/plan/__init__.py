"""The plan: what to maximise, on which pages, under which commitments.

Words for commitments and their edits:

- An *account* is the key under which the ledger holds a commitment's delivery. It is a digest of
  `ACCOUNT_LENGTH` characters.
- A commitment's *term* is the period or the flight that its bound holds for.
- A *family* is a commitment with `each`. It has a *member* for each value of that attribute, whose
  name and account are the family's with `[value]` added. One member, `REST`, stands for all the
  values that are too many or too long. A plan is *written out* when members replace its families.
- The *stated* commitments are those that the user wrote, without the caps that `daily_cap` adds.
- A bound's *sign* is 1 for a floor and -1 for a cap.
- The *base* is what a share or an average divides by.
- A *meter* is one running sum over served pages. A *scope* is the sessions in which it counts.
- A plan's *lineage* is what it remembers of the plans before it. That includes a *booking* for each
  account, which says when the account was added to the plan (*booked*), paused and resumed.
- The *history* has a *row* for each commitment and ended term. Time is *billed* once such a row
  counts it, whether or not any money is owed.

Words for pages and readers:

- A *surface* is a kind of page. The plan's own `page` is the one for a request that names none.
- An *arm* is a share of the readers in an experiment. The *holdout* is a share of the readers whose
  pages are ranked without prices. A page is *steered* if prices move it.
- A *bucket* is one of the groups into which the readers of an arm, or of a side of the holdout, are
  hashed. The spread between buckets gives a confidence interval.

Words for reading a plan:

- A `Field` is a value in the user's document, with its place there for error messages.
- A `Key` says how one key is read and written, and what its type is in the OpenAPI schema.
- A `Section` reads and writes a whole dataclass, each of whose fields is a key.
- A key is *unread* if it had a mistake. A check that uses it raises `UnreadError` and is skipped,
  so that no mistake is reported that merely follows from another.
- A *numeral* is the text of an attribute's value that was sent as a number.
"""
