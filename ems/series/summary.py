"""What was understood of a file."""

from datetime import UTC, datetime
from typing import Any

import numpy as np

from ems.series.align import gaps_in, lacks_leap_day
from ems.series.origin import origin_of
from ems.series.recording import Recording
from ems.series.selection import Choice, select
from ems.series.series import DAY_S, HOUR_S, Series


def summarise(recording: Recording, choice: Choice) -> dict[str, Any]:
    return summary_of(recording, select(recording, choice, None))


def summary_of(recording: Recording, series: Series) -> dict[str, Any]:
    series = series.evenly()
    if series.unit_is_assumed and not any("states no unit" in note for note in series.notes):
        series = series.noting(
            f"the column '{series.name}' states no unit and is read as {series.unit}; unit settles it."
        )
    is_alone = sum(column.role == "value" for column in recording.columns) == 1 or recording.main is not None
    known, gaps = series.known(), gaps_in(series)
    hours = (known.end_s - known.start_s) / HOUR_S
    origin = origin_of("", series, float(np.average(known.values, weights=hours)))
    absent_s = int((series.start_s[1:] - series.end_s[:-1]).sum())
    gaps_s = sorted((gaps.end_s - gaps.start_s).tolist())
    if series.calendar == "typical" and lacks_leap_day(series):
        absent_s -= DAY_S
        gaps_s.remove(DAY_S)

    def start(row: int) -> str | None:
        text = datetime.fromtimestamp(int(series.start_s[row]), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        return text if series.has_year else None

    return {
        "format": recording.format,
        "column": series.name,
        "quantity": series.quantity or ("load" if series.unit == "kW" and is_alone else None),
        "unit": series.unit or None,
        "written_unit": origin.unit,
        "stamps": origin.stamps,
        "intervals": len(series),
        "first_start_utc": start(0),
        "last_start_utc": start(-1),
        "step_minutes": series.step_s and (series.step_s / 60 if series.step_s % 60 else series.step_s // 60),
        "mean": origin.mean,
        "min": float(known.values.min()),
        "max": float(known.values.max()),
        "energy_kwh": float(known.values @ hours) if series.unit == "kW" else None,
        "yearly_total": origin.yearly_total,
        "yearly_unit": origin.yearly_unit,
        "missing_values": len(series) - len(known),
        "absent_intervals": absent_s // series.step_s if series.step_s else int(absent_s > 0),
        "longest_gap_minutes": gaps_s[-1] / 60 if gaps_s else 0,
        "typical_year": series.calendar in ("typical", "yearless"),
        "latitude": recording.station and recording.station.latitude,
        "longitude": recording.station and recording.station.longitude,
        "columns": [
            {"name": column.full_name, "quantity": column.quantity or None, "unit": column.unit and column.unit.label}
            for column in recording.columns
        ],
        "notes": list(series.notes),
    }
