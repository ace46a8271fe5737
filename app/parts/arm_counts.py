"""Add up served pages by their arm of an experiment, until they are posted to the ledger."""

from pacerank.delivery.experiment_sums import (
    CACHED,
    PAGES,
    PREDICTED,
    got_key,
    oddity_key,
    reader_key,
)
from pacerank.delivery.progress import sums_of
from pacerank.delivery.stretches import Book, add, merge
from pacerank.plan.experiment import Experiment
from pacerank.plan.meters import Meters
from pacerank.plan.readers import BUCKETS


class ArmCounts:
    """The pages of each arm of an experiment, added up.

    A page is counted once, into its arm's `totals`, which are by meter. The ledger gets the sum of
    the arms. `pages` counts pages by arm and bucket, and `cached` the cached ones among them.
    `without_reader` counts the pages whose request named no reader. `PageCounts` adds to all of
    these directly, which saves a call for each page.
    """

    def __init__(self, experiment: Experiment, meters: Meters) -> None:
        arms = experiment.all_arms
        self.totals = [[0.0] * len(meters) for _ in arms]
        self.pages = [[0] * BUCKETS for _ in arms]
        self.cached = [[0] * BUCKETS for _ in arms]
        self.without_reader = 0
        # Names the experiment with this list of arms, in the ledger's keys.
        self._phase = experiment.phase
        self._meters = meters

    def sums(self) -> Book:
        """All that the pages add to the ledger.

        Besides the site's sums, that is what each arm gave each commitment (`got_key`), the pages
        in each bucket (`reader_key`), and a count that the results warn of (`oddity_key`).
        """
        phase = self._phase
        book: Book = {}
        for arm, totals in enumerate(self.totals):
            if not any(self.pages[arm]):
                continue
            sums = sums_of(self._meters, totals)
            merge(book, sums)
            for key, amount in sums.items():
                if key.endswith(PREDICTED):
                    book[got_key(phase, arm, key)] = amount
            for column, counts in ((PAGES, self.pages[arm]), (CACHED, self.cached[arm])):
                for bucket, count in enumerate(counts):
                    if count:
                        book[reader_key(phase, arm, bucket, column)] = float(count)
        add(book, oddity_key(phase, "no_reader"), self.without_reader)
        return book
