"""Scenarios of net load and prices, learnt from the site's own history.

Each scenario replays recent days of the same kind. How the present differs from those days carries over and fades.
"""

from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from ems.models.period import Floats
from ems.strategies.base import Outlook

SCENARIOS = 20


class Forecast(NamedTuple):
    """A row for each equally likely scenario, and a column for each step from the present one, which is as measured."""

    net_kw: Floats
    buy_per_kwh: Floats
    """As published, and estimated beyond that."""
    sell_per_kwh: Floats


class _Habit(NamedTuple):
    """How a quantity behaves."""

    weekly: bool
    """Weekends differ from working days."""
    hour_fades_h: float
    """How long the latest departure from the usual lasts."""
    day_share: float
    """How much of the last day's departure is still there afterwards."""
    day_fades_h: float


_LOAD = _Habit(True, 2.0, 0.7, 72.0)
_PV = _Habit(False, 4.0, 0.5, 48.0)
_WIND = _Habit(False, 10.0, 0.3, 48.0)
_PRICE = _Habit(True, 8.0, 0.8, 168.0)
# Where there is a PV forecast, this much of the spread between past days is left around it.
_FORECAST_SPREAD = 0.4


def forecast(outlook: Outlook, zone: ZoneInfo) -> Forecast:
    """As far ahead as the outlook's prices reach. It holds no NaN, even on a site's first day."""
    steps = len(outlook.buy_per_kwh)
    per_day = max(1, round(24 / outlook.step_h))
    local = datetime.fromtimestamp(outlook.start_s, zone)
    week_step = local.weekday() * per_day + int((local.hour + local.minute / 60) / 24 * per_day + 1e-6)

    def power_kw(past_kw: Floats, habit: _Habit) -> Any:
        return _continued(past_kw, steps, per_day, week_step, habit, bounded=True) if past_kw.any() else 0.0

    past_pv_kw = outlook.past_renewable_kw if outlook.past_pv_kw is None else outlook.past_pv_kw
    pv_kw = power_kw(past_pv_kw, _PV) + np.zeros((SCENARIOS, steps))
    if outlook.pv_forecast_kw is not None:
        pv_kw[:, 1:] = _around(outlook.pv_forecast_kw[1:steps], pv_kw[:, 1:])
    net_kw = power_kw(outlook.past_load_kw, _LOAD) - pv_kw - power_kw(outlook.past_renewable_kw - past_pv_kw, _WIND)

    def prices(past: Floats, published: Floats) -> Floats:
        known = np.flatnonzero(np.isfinite(published))
        last = int(known[-1]) if len(known) else 0
        result = np.empty((SCENARIOS, steps))
        series = np.concatenate([past[:-1], published[: last + 1]])
        result[:, : last + 1] = filled(series, per_day)[-last - 1 :]
        if last + 1 < steps:
            recent = series[-max(len(past), per_day) :].tobytes()
            result[:, last:] = _later_prices(recent, steps, per_day, (week_step + last) % (7 * per_day))[
                :, : steps - last
            ]
        return result

    buy = prices(outlook.past_buy_per_kwh, outlook.buy_per_kwh)
    return Forecast(net_kw, buy, prices(outlook.past_sell_per_kwh, outlook.sell_per_kwh))


@lru_cache(maxsize=2)
def _later_prices(series: bytes, steps: int, per_day: int, week_step: int) -> Floats:
    """These change only when new prices are published."""
    return _continued(np.frombuffer(series), steps, per_day, week_step, _PRICE, bounded=False)


def _around(expected_kw: Floats, scenarios_kw: Floats) -> Floats:
    mean_kw = scenarios_kw.mean(axis=0)
    relative = np.divide(scenarios_kw, mean_kw, out=np.ones_like(scenarios_kw), where=mean_kw > 0)
    return np.where(np.isnan(expected_kw), scenarios_kw, expected_kw * (1 + _FORECAST_SPREAD * (relative - 1)))


def filled(series: Floats, per_day: int) -> Floats:
    """At least a day long, with each gap given the usual value for its time of day, or else the overall mean."""
    if len(series) >= per_day and not np.isnan(series.sum()):
        return series
    days = np.append(np.full(-len(series) % per_day, np.nan), series).reshape(-1, per_day)
    known = np.isfinite(days)
    sums, counts = np.where(known, days, 0.0).sum(axis=0), known.sum(axis=0)
    usual = np.where(counts > 0, sums / np.maximum(counts, 1), sums.sum() / max(counts.sum(), 1))
    return np.where(known, days, usual).ravel()


def _continued(past: Floats, steps: int, per_day: int, week_step: int, habit: _Habit, bounded: bool) -> Floats:
    """Scenarios that begin with the last value of `past`. `bounded` keeps them from zero to the most ever seen."""
    past = filled(past, per_day)
    days = len(past) // per_day
    like = past[_like_steps(days, per_day, steps, week_step % (7 * per_day) if habit.weekly else None)]
    usual = like.sum(axis=0) / SCENARIOS
    like -= usual
    # Departures count in spreads, so that a dull morning means a dull noon, and not a negative night.
    spread = np.sqrt(np.einsum("sk,sk->k", like, like) / SCENARIOS)
    departure = past[-per_day:] - usual[:per_day]
    typical = float(spread[:per_day].sum()) / per_day + 1e-12
    day = float(departure.sum()) / per_day / typical
    now = per_day - 1
    # Where the spread is small, as at dawn, the latest value says little.
    trust = min(1.0, float(spread[now]) / typical)
    hour = float(departure[now]) / max(float(spread[now]), typical) - trust * habit.day_share * day
    hour_fade, day_fade, width = _fades(habit, steps, per_day)
    shift = min(3.0, max(-3.0, hour)) * hour_fade + min(3.0, max(-3.0, day)) * day_fade
    result: Floats = like[:, now:] * (1 - trust + trust * width) + (usual[now:] + spread[now:] * shift)
    if days == 1:
        # Without a spread to go by, the latest value simply fades into yesterday's course.
        result += (past[-1] - result[:, :1]) * hour_fade
    if bounded:
        result.clip(min(0.0, past.min()), past.max(), out=result)
    result[:, 0] = past[-1]
    return result


@lru_cache(maxsize=64)
def _fades(habit: _Habit, steps: int, per_day: int) -> tuple[Floats, Floats, Floats]:
    lead_h = np.arange(steps) * 24 / per_day
    hour = np.exp(-lead_h / habit.hour_fades_h)
    return hour, habit.day_share * np.exp(-lead_h / habit.day_fades_h), np.sqrt(1 - hour**2)


@lru_cache(maxsize=200)
def _like_steps(days: int, per_day: int, steps: int, week_step: int | None) -> Any:
    """Indexes from the history's end: for each scenario, a like step for each from a day ago to the horizon."""
    leads = np.arange(1 - per_day, steps)
    # Within one calendar day, a scenario follows one past day.
    day_of = (leads + (week_step or 0)) // per_day
    index = np.empty((SCENARIOS, len(leads)), dtype=np.int32)
    for day in range(day_of[0], day_of[-1] + 1):
        own = leads[day_of == day]
        lags = [lag for lag in range(1, days + day_of[-1] + 2) if own[-1] <= lag * per_day < days * per_day + own[0]]
        if week_step is not None:
            lags = [lag for lag in lags if ((day - lag) % 7 >= 5) == (day % 7 >= 5)] or lags
        else:
            # Weather has spells, so each scenario goes on to the day that really followed.
            lags = list(np.roll(lags[:SCENARIOS], lags[0] - 1)) if lags else []
        back = np.resize(lags, SCENARIOS)[:, None] * per_day - own if lags else -own % per_day
        index[:, day_of == day] = -1 - back
    return index
