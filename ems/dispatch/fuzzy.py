"""Takagi-Sugeno inference on two inputs, each with three triangular sets that peak at 0, 0.5 and 1."""

Rule = tuple[float, float, float]
"""Proposes `w0 + w1 * x1 + w2 * x2`."""
Row = tuple[Rule, Rule, Rule]
Rules = tuple[Row, Row, Row]
"""By x1 low, medium, high; each by x2 low, medium, high."""


def load_factor(rules: Rules, x1: float, x2: float) -> float:
    """Both inputs lie in 0..1, where the memberships sum to 1, so the firing-weighted mean needs no division."""
    low, medium, high = rules
    return min(1.0, max(0.0, _blend(x1, _row(low, x1, x2), _row(medium, x1, x2), _row(high, x1, x2))))


def _row(row: Row, x1: float, x2: float) -> float:
    low, medium, high = row
    return _blend(x2, _proposal(low, x1, x2), _proposal(medium, x1, x2), _proposal(high, x1, x2))


def _proposal(rule: Rule, x1: float, x2: float) -> float:
    w0, w1, w2 = rule
    return w0 + w1 * x1 + w2 * x2


def _blend(x: float, low: float, medium: float, high: float) -> float:
    is_low, is_high = max(0.0, 1.0 - 2.0 * x), max(0.0, 2.0 * x - 1.0)
    return is_low * low + (1.0 - is_low - is_high) * medium + is_high * high
