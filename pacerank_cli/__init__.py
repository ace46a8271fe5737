"""The `pacerank` command.

Several of its files share these words:

- The *supervisor* is the process of `pacerank serve`. It starts and restarts its *children*.
- In the *embedded* mode, which needs no Redis URL, the children are a store and the pricing job as
  well as the workers. The *data folder* holds that store's files and the admin token.
- A *note* is a line for the user on standard error, which leaves standard output to the result.
- A *policy* is a way to set prices as sessions arrive, such as `paced`, which the service runs.
- A *timeline* is a file's sessions in the order of time, cut into the plan's periods for a replay.
- A *run* is the record of one policy's replay, and its *score* says how well it did.
- An item's *outcomes* in a file say what a reader would do with it, such as click it. What a page
  *earned* is the events that are drawn from them. A promise's `outcome` is kept or missed.
- *The paper* is “Online Ranking with Constraints”, by Shah, Soni and Chevalier.
"""

from pacerank.runtime.first_process import end_on_sigterm

end_on_sigterm()  # a container's first process would otherwise ignore SIGTERM
