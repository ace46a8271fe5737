"""The invoices that were issued. Each is one field, named by its number, which is written only once."""

import zlib
from collections.abc import Sequence

import msgspec
from msgspec import Struct

from pacerank.billing.invoice import Issued
from pacerank.billing.terms import customer_key
from pacerank.store.changes import INVOICES, Change, Hashes
from pacerank.store.connection import Connection
from pacerank.store.records import naming, pack, unpack

_READ = msgspec.json.Decoder(Issued).decode


class InvoiceRecord(Struct):
    """A stored invoice. `key` is the request's `Idempotency-Key`, and `text` is deflated JSON."""

    number: int
    customer: str
    key: str | None
    text: bytes

    @property
    def issued(self) -> Issued:
        return _READ(zlib.decompress(self.text))

    def is_for(self, customer: str) -> bool:
        return customer_key(self.customer) == customer_key(customer)

    @property
    def change(self) -> Change:
        """The write that stores this invoice, if no other has its number."""
        return Change(INVOICES, str(self.number), b"", pack(self), settled=True)


class StoredInvoices:
    def __init__(self, connection: Connection) -> None:
        self._hashes = Hashes(connection)

    def all(self) -> list[InvoiceRecord]:
        """Every invoice, oldest first."""
        return self._read(self._hashes.fields(INVOICES))

    def one(self, number: int) -> InvoiceRecord | None:
        return next(iter(self._read([str(number)])), None)

    def add(self, issued: Issued, key: str | None, now: float) -> InvoiceRecord | None:
        """Store an invoice, or return None if another host has taken its number.

        The caller then starts again, so each invoice takes account of all earlier ones.
        """
        invoice = issued.invoice
        assert invoice.number
        text = zlib.compress(msgspec.json.encode(issued))
        record = InvoiceRecord(invoice.number, invoice.customer, key, text)
        return record if self._hashes.swap([record.change], now) else None

    def _read(self, fields: Sequence[str]) -> list[InvoiceRecord]:
        stored = self._hashes.values(INVOICES, fields)
        with naming(INVOICES):
            records = [unpack(data, InvoiceRecord) for data in stored.values()]
        return sorted(records, key=lambda record: record.number)
