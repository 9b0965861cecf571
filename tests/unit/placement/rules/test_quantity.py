from decimal import Decimal

import pytest

from evenload.placement.quantity import MAX_AMOUNT, QuantityError, parse_amount, parse_quantity


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "0": "0", "100m": "0.1", "5n": "5e-9", "7u": "7e-6", "1k": "1000", "30G": "3e10", "1E": "1e18", "1E3": "1000",
        "3e10": "3e10", "1e-3": "0.001", "1Ki": "1024", "1.5Gi": "1610612736", "1Ei": str(2**60), ".5": "0.5",
        "5.": "5", "+2": "2", "-2": "-2", "0e999999999": "0",
    }.items(),
)  # fmt: skip
def test_reads_exactly(text, value):
    assert parse_quantity(text) == Decimal(value)


@pytest.mark.parametrize(
    "text",
    ["", ".", "1K", "1ki", "NaN", "inf", "1_0", " 1", "1\n", "1e", "1e1.5", "1e3m", "١", "1e999999999", "9" * 5000],
)
def test_refuses(text):
    with pytest.raises(QuantityError):
        parse_quantity(text)


@pytest.mark.parametrize(
    ("text", "milli", "amount"),
    [
        ("0.1", True, 100),
        ("100001u", True, 101),
        ("1e-999999999", True, 1),
        ("1500m", False, 2),
        ("1e25", False, MAX_AMOUNT),
    ],
)
def test_amounts_round_up_and_are_capped(text, milli, amount):
    assert parse_amount(text, milli) == amount
