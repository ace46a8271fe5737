"""The pricing job: read the sample and the ledger, solve, publish.

`pacerank.store` lists the words of the ledger and the history. These are the job's own:

- The *lease* is a lock in the store that expires unless it is renewed. It lets one job lead.
- A *standby* is a job without the lease. It only keeps copies of what is stored.
- A *wipe* is a loss of the store's data, after which a job puts its copies back.
- A *tick* is one pass over the job's three tasks: bookkeeping, learning and pricing.
- A *run* is one turn of pricing, and a *round* is one update of the learner.
- The *policy* is the method that chooses prices. A plan picks `paced` or `paper`.
- The *memory* is what the policy has learned in earlier runs, such as the shape of the traffic.
- `Progress` is the ledger's sums for each commitment's present period or flight.
- A price is *held* if an operator has set it, and the job must leave it alone.
- A commitment's *cost* is the objective that is given up because of its price.
- `seen` has, by surface, each slot's chance of being seen.
- To *compile* sessions is to turn them into the arrays that the solver ranks.
- A session is *absurd* if one of its signals is far beyond all others. It is left out.
- The *archive* is the Parquet files in which the job keeps logged sessions.
- A *notice* says that the job found damage in the store and worked around it.
"""

from pacerank.runtime.first_process import end_on_sigterm

end_on_sigterm()  # a container's first process would otherwise ignore SIGTERM
