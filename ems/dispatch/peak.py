"""The month's peak under a demand charge."""

from ems.dispatch.records import EPS, Billing, Memory


def import_allowance_kw(memory: Memory, billing: Billing) -> float:
    """The import that, kept up to the end of the billed interval, sets no new peak."""
    allowed_kwh = max(memory.peak_kw, billing.accepted_kw) * billing.interval_h
    return max(0.0, allowed_kwh - memory.billed_kwh) / max(billing.left_h, EPS)


def after_billing(memory: Memory, billing: Billing, grid_kw: float, dt_h: float) -> tuple[float, float, float]:
    """`billed_kwh`, `peak_kw` and `past_peaks_kw` after a step."""
    billed_kwh, peak_kw = 0.0, memory.peak_kw
    if billing.interval_h > 0.0:
        billed_kwh = memory.billed_kwh + max(0.0, grid_kw) * dt_h
        peak_kw = max(peak_kw, billed_kwh / billing.interval_h)
        billed_kwh = 0.0 if billing.left_h <= dt_h + EPS else billed_kwh
    if billing.month_share > 0.0:
        return billed_kwh, 0.0, memory.past_peaks_kw + peak_kw * billing.month_share
    return billed_kwh, peak_kw, memory.past_peaks_kw
