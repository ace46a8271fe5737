"""The pricing job: read the sample and the ledger, solve, publish."""
