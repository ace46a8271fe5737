import pytest

from pacerank_cli.output import print_table


@pytest.mark.parametrize(
    ("cell", "shown"),
    [
        (1e6, "1,000,000"),
        (99_999.7, "100,000"),
        (2.5e15, "2,500,000,000,000,000"),
        (1234.567, "1,234.6"),
        (1e-6, "0.000001"),
        (-3.14159e-5, "-0.000031416"),
        (-3.5e-15, "0"),
    ],
)
def test_a_table_writes_numbers_without_exponents(capsys, cell, shown):
    print_table(("deal", "price"), [("a", cell)])
    assert capsys.readouterr().out.split()[-1] == shown
