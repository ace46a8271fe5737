"""The parts of the store, on one connection."""

from pacerank import defaults
from pacerank.store.audit import Audit
from pacerank.store.beliefs import StoredBeliefs
from pacerank.store.billing import StoredBilling
from pacerank.store.claims import Claims
from pacerank.store.connection import Connection
from pacerank.store.faults import StoredFaults
from pacerank.store.history import StoredHistory
from pacerank.store.invoices import StoredInvoices
from pacerank.store.job_state import JobState
from pacerank.store.learning import StoredLearning
from pacerank.store.ledger import Ledger
from pacerank.store.plans import Plans
from pacerank.store.price_swap import Snapshots
from pacerank.store.receipt_keys import ReceiptKeys
from pacerank.store.sample import StoredSample


class Store:
    def __init__(
        self, url: str, namespace: str = defaults.NAMESPACE, timeout: float = defaults.STORE_TIMEOUT
    ) -> None:
        self.connection = Connection(url, namespace, timeout)
        self.ledger = Ledger(self.connection)
        self.snapshots = Snapshots(self.connection, self.ledger)
        self.plans = Plans(self.connection)
        self.history = StoredHistory(self.connection, self.ledger)
        self.billing = StoredBilling(self.connection, self.ledger, self.history)
        self.invoices = StoredInvoices(self.connection)
        self.claims = Claims(self.connection)
        self.receipt_keys = ReceiptKeys(self.connection)
        self.learning = StoredLearning(self.connection)
        self.beliefs = StoredBeliefs(self.connection)
        self.audit = Audit(self.connection)
        self.sample = StoredSample(self.connection)
        self.job_state = JobState(self.connection)
        self.faults = StoredFaults(self.connection)
