"""The HTTP service, which the workers run.

Words that its packages share:

- The *store* is Redis. It is *away* while it does not answer, and a *wipe* is a loss of its data,
  after which the workers and the job write their own copies back.
- An *epoch* is a time in which the store has had no wipe, restart or failover.
- To *restate* is to write back what a worker holds, which all do in an epoch's first `restating`
  seconds.
- A *version* numbers a snapshot: it is 1 for a site's first plan, and each edit or change of prices
  adds 1.
- A *tag* is a short checksum of a published plan, which the plan's receipts carry.
- A *hold* keeps prices as an admin has set them, so that the job does not move them.
- A *family* is a commitment with `each`, and a *member* is its commitment for one value.
- A *round* is one series of calls to the store, such as a flush; `flush: Round` makes the calls.
- A *cell* is one counter for `/metrics`, in the memory that a host's workers share.
- A *credit* is an amount from an accepted event, which will count unless the event is a repeat.
- A *heavy* page is one that would stall the event loop, and so is filled on a thread.
- A *packed* request is in MessagePack, and not in JSON.
"""
