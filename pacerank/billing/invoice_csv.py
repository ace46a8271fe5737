"""Invoices for a spreadsheet."""

from msgspec.structs import astuple

from pacerank.billing.invoice import Invoice, InvoiceLine
from pacerank.delivery.spreadsheet import for_excel, table_csv


def invoice_csv(invoice: Invoice) -> bytes:
    """An invoice as CSV. Each row has the invoice's number, so many invoices can share a sheet."""
    columns = ("invoice", *InvoiceLine.__struct_fields__)
    rows = ((invoice.number, *astuple(line)) for line in invoice.lines)
    return for_excel(table_csv(columns, rows).encode())
