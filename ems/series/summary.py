"""What was understood of a file."""

from datetime import UTC, datetime
from typing import Any

import numpy as np

from ems.series.align import gaps_in, lacks_leap_day
from ems.series.recording import Recording
from ems.series.selection import Choice, choose, select
from ems.series.series import DAY_S, HOUR_S


def summarise(recording: Recording, choice: Choice) -> dict[str, Any]:
    series = select(recording, choice, None).evenly()
    column = choose(recording, choice.column, None)[0]
    if (
        choice.column is None
        and " + " not in series.name
        and recording.main is None
        and len(recording.named(column.quantity)) > 1
    ):
        series = series.noting(f"'{column.name}' is shown, the first of several like it; set column for another.")
    known, gaps = series.known(), gaps_in(series)
    hours = (known.end_s - known.start_s) / HOUR_S
    absent_s = int((series.start_s[1:] - series.end_s[:-1]).sum())
    gaps_s = sorted((gaps.end_s - gaps.start_s).tolist())
    if series.calendar == "typical" and lacks_leap_day(series):
        absent_s -= DAY_S
        gaps_s.remove(DAY_S)

    def start(row: int) -> str | None:
        text = datetime.fromtimestamp(int(series.start_s[row]), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        return None if series.calendar == "none" else text

    return {
        "format": recording.format,
        "column": series.name,
        "quantity": column.quantity or None,
        "unit": series.unit or None,
        "intervals": len(series),
        "first_start_utc": start(0),
        "last_start_utc": start(-1),
        "step_minutes": series.step_s and (series.step_s / 60 if series.step_s % 60 else series.step_s // 60),
        "mean": float(np.average(known.values, weights=hours)),
        "min": float(known.values.min()),
        "max": float(known.values.max()),
        "energy_kwh": float(known.values @ hours) if series.unit == "kW" else None,
        "missing_values": len(series) - len(known),
        "absent_intervals": absent_s // series.step_s if series.step_s else int(absent_s > 0),
        "longest_gap_minutes": gaps_s[-1] / 60 if gaps_s else 0,
        "typical_year": series.calendar == "typical",
        "latitude": recording.station and recording.station.latitude,
        "longitude": recording.station and recording.station.longitude,
        "columns": [
            {"name": column.name, "quantity": column.quantity or None, "unit": column.unit and column.unit.label}
            for column in recording.columns
        ],
        "notes": list(series.notes),
    }
