"""Works out what customers owe, from the terms on which deals were sold and what was delivered.

- An *account* is the ledger's key for a deal. Under `each`, a value's account is the whole deal's,
  which has `ACCOUNT_LENGTH` characters, followed by `[value]`. The value `REST` stands for all
  those beyond the limits of `each`.
- The *terms* are the conditions of a sale, such as its customer, rate and bounds. A *term*, in the
  singular, is one period or flight.
- A *stint* is the time from one edit of an account's terms to the next.
- A *run* is a span of an account's time that is billed under one set of terms. It lies in one term,
  or else it has no `term` and is a series of whole periods that no edit has touched. An edit
  changes the terms of the whole run that is *open*, and never those of a *closed* one.
- An *order* is one sale. Its *bound*, the amount *ordered*, is the most that is billed in a term,
  even if edits pass the order to another account or customer.
- A *delivery* is an amount that an account got between two times. It is *billable* up to the bound.
  Billed units are counted in whole millionths.
- What is *carried* into a period is the shortfall that `carry_over` adds to its floor.
- A *fee* is one price for a whole term. It is earned unit by unit up to the floor, unless it is
  *flat*: a fee for a share, an average or a deal with no floor falls due when its run closes.
- A `Share` is one account's deliveries in one run. It has nothing to do with `measure: share`.
- A *charge* is what an account owes at one price in one run. It has a *step* for each delivery.
- A *statement* lists the charges that closed in some span, as they now stand. An *invoice* is
  stored and never changes, and a later one corrects it. Both are made of *lines*.
- A *coin* is a currency's smallest unit, such as a cent.
- A *stretch* is the ledger's record of what was delivered in a span of time. A *window* is an ended
  term in the history, with a *row*, or `Result`, for each commitment.
"""
