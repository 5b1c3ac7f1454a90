"""These tests check how amounts of money are rounded and labelled."""

import pytest

from cfo.base.formatting import money, money_range, roughly


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0, "0.00"),
        (12.345678, "12.35"),
        (0.05678, "0.0568"),
        (2.5e-6, "0.00000250"),
        (4321.6, "4,322"),
    ],
)
def test_money_keeps_three_digits_in_any_unit(value, text):
    assert money(value) == text


def test_an_interval_has_one_decimal_place_throughout_and_no_minus_zero():
    assert money_range(0.8171, -1e-9, 4.02, signed=True) == "+0.82 (+0.00 to +4.02)"


def test_money_has_its_currency_and_stops_at_cents():
    assert money(0.35, True, currency="USD") == "+$0.35"
    assert money(-0.0123, currency="CHF") == "-0.012 CHF"
    assert roughly(-163_456, "EUR", [280_000]) == "-€160,000"
