"""The pricing job: read the sample and the ledger, solve, publish."""

from pacerank.runtime.first_process import end_on_sigterm

end_on_sigterm()  # a container's first process would otherwise ignore SIGTERM
