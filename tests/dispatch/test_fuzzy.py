from hypothesis import given
from pytest import approx

from ems.dispatch import fuzzy, fuzzy_reference
from ems.strategies.hub import nested_rules
from tests.dispatch.cases import rules, shares


@given(rules, shares, shares)
def test_the_fast_level_equals_the_reference(nine, x1, x2):
    expected = float(fuzzy_reference.load_factor(nine, x1, x2))
    assert fuzzy.load_factor(nested_rules(nine), x1, x2) == approx(expected, abs=1e-12)


def test_rules_are_listed_with_net_load_outermost():
    nine = [(index / 10, 0.0, 0.0) for index in range(9)]
    # x1 = 0.25 is half low and half medium; x2 = 0.9 is 0.2 medium and 0.8 high.
    by_hand = 0.5 * (0.2 * 0.1 + 0.8 * 0.2) + 0.5 * (0.2 * 0.4 + 0.8 * 0.5)
    assert fuzzy.load_factor(nested_rules(nine), 0.25, 0.9) == approx(by_hand)
