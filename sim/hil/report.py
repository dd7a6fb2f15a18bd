"""The verdict for people, for scripts and for CI."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ems.cli.output import print_table
from ems.models.lifecycle import has_costs, life_cycle
from ems.reports.words import figure, number
from ems.site import Site
from sim.hil.ledger import EXTRAS, combined
from sim.hil.trial import BILLED_PEAK, Outcome, totals_of
from sim.judge.findings import Breach

_SHOWN = (
    *("load_kwh", "unserved_kwh", "renewable_kwh", "spilled_kwh", "import_kwh", "export_kwh", "battery_charge_kwh"),
    *("battery_discharge_kwh", "generator_kwh", "generator_hours", "generator_starts", "fuel_l", "operating_cost"),
)
_MOST_ROWS = 20
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def passed(outcomes: Sequence[Outcome]) -> bool:
    return all(outcome.verdict != "fail" for outcome in outcomes)


def _breaches(outcome: Outcome) -> list[Breach]:
    return sorted(outcome.findings.breaches, key=lambda breach: breach.elapsed_s)


def as_json(site: Site, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """The plant's totals over all runs stand at the top, as those of `ems simulate` do."""
    runs = [_run_json(outcome) for outcome in outcomes]
    data = {"verdict": "pass" if passed(outcomes) else "fail", "passed": passed(outcomes)}
    data |= {"strategy": site.dispatch.strategy, "currency": site.currency}
    if usages := [outcome.usage for outcome in outcomes if outcome.usage]:
        usage = combined(usages)
        extras = {key: sum(outcome.totals.get(key, 0.0) for outcome in outcomes) for key in EXTRAS}
        extras[BILLED_PEAK] = max(outcome.totals.get(BILLED_PEAK, 0.0) for outcome in outcomes)
        data |= totals_of(site, usage, outcomes[0].trial.recording.period.step_h, extras)
        data |= life_cycle(site, usage) if has_costs(site) else {}
    breaches = [{"run": run["name"], **breach} for run in runs for breach in run["breaches"]]
    return data | {"replay": outcomes[0].replay if len(outcomes) == 1 else None, "breaches": breaches, "runs": runs}


def _run_json(outcome: Outcome) -> dict[str, Any]:
    return {
        "name": outcome.trial.script.title,
        "verdict": outcome.verdict,
        "skipped": outcome.trial.script.skipped,
        "start": outcome.time(0.0),
        "hours": outcome.trial.duration_s / 3600,
        "wall_seconds": outcome.wall_s,
        "counts": outcome.counts,
        "totals": outcome.totals,
        "replay": outcome.replay,
        "breach_counts": dict(outcome.findings.counts),
        "breaches": [
            {
                "check": each.check,
                "time": outcome.time(each.elapsed_s),
                "seconds": each.duration_s,
                "detail": each.detail,
                "during": outcome.during(each.elapsed_s),
            }
            for each in _breaches(outcome)
        ],
        "alarms": [
            {"time": outcome.time(at_s), "key": alarm.key, "cause": alarm.cause} for at_s, alarm in outcome.alarms
        ],
        "notes": outcome.findings.notes,
    }


def print_report(site: Site, outcomes: Sequence[Outcome]) -> None:
    print(f"{site.name} under {site.dispatch.strategy}\n")
    if len(outcomes) == 1 and outcomes[0].totals:
        _print_run(site, outcomes[0])
    else:
        rows = [
            (o.trial.script.title, o.verdict, o.trial.script.skipped or " ".join(o.findings.notes)) for o in outcomes
        ]
        print_table("", rows, ("Scenario", "Verdict", "Notes"), "lll")
    for outcome in outcomes:
        if total := outcome.findings.counts.total():
            rows = [
                (outcome.time(each.elapsed_s), each.check, _described(outcome, each)) for each in _breaches(outcome)
            ]
            _print_first(f"Breaches in: {outcome.trial.script.title}", rows, total, ("Time", "Check", "What happened"))
    verdicts = [outcome.verdict for outcome in outcomes]
    tally = ", ".join(f"{verdicts.count(v)} {word}" for v, word in (("pass", "passed"), ("fail", "failed")))
    tally += f", {verdicts.count('skipped')} skipped" * ("skipped" in verdicts)
    print(f"{'PASS' if passed(outcomes) else 'FAIL'} ({tally})")


def _print_run(site: Site, outcome: Outcome) -> None:
    totals, replay, trial = outcome.totals, outcome.replay, outcome.trial
    rows = []
    for key in _SHOWN:
        if totals[key] or (replay and replay[key]) or key == "unserved_kwh":
            label, value, unit = figure(key, totals[key], site.currency)
            row = [f"{label}, {unit}" if unit else label, value]
            if replay:
                change = f"{totals[key] / replay[key] - 1:+z.2%}" if replay[key] > 1e-6 else ""
                change = f"{(totals[key] - replay[key]) / -replay[key]:+z.2%}" if replay[key] < -1e-6 else change
                row += [figure(key, replay[key], site.currency)[1], change]
            rows.append(row)
    span = f"{number(trial.duration_s / 3600, 4)} h from {outcome.time(0.0)}"
    title = f"{trial.script.title}: {span}, {outcome.counts['cycles']:,} cycles in {outcome.wall_s:.1f} s"
    print_table(title, rows, ("", "Plant", "Replay", "Difference")[: len(rows[0])])
    if outcome.alarms:
        alarms = [(outcome.time(at_s), alarm.cause) for at_s, alarm in outcome.alarms]
        _print_first("Alarms raised", alarms, outcome.counts["alarms"], ("Time", "Cause"))
    for note in outcome.findings.notes:
        print(f"{note}\n")


def _print_first(title: str, rows: Sequence[Sequence[str]], total: int, header: Sequence[str]) -> None:
    more = f" (the first {_MOST_ROWS} of {total:,})" if total > _MOST_ROWS else ""
    print_table(title + more, rows[:_MOST_ROWS], header, "l" * len(header))


def _described(outcome: Outcome, breach: Breach) -> str:
    lasting = f", for {number(breach.duration_s)} s" if breach.duration_s else ""
    events = ", ".join(outcome.during(breach.elapsed_s))
    return breach.detail.rstrip(".") + lasting + (f" (during {events})" if events else "")


def write_junit(path: Path, site: Site, outcomes: Sequence[Outcome]) -> None:
    """One test case for each run."""

    def child(parent: ElementTree.Element, tag: str, text: str = "", **attributes: object) -> ElementTree.Element:
        element = ElementTree.SubElement(parent, tag, {k: _NOT_XML.sub("?", str(v)) for k, v in attributes.items()})
        element.text = _NOT_XML.sub("?", text)
        return element

    verdicts = [outcome.verdict for outcome in outcomes]
    counts = {"tests": len(verdicts), "failures": verdicts.count("fail"), "skipped": verdicts.count("skipped")}
    root = ElementTree.Element("testsuites")
    suite = child(
        root, "testsuite", "", name=site.name, errors=0, time=f"{sum(o.wall_s for o in outcomes):.3f}", **counts
    )
    for outcome in outcomes:
        script = outcome.trial.script
        case = child(suite, "testcase", classname=site.name, name=script.title, time=f"{outcome.wall_s:.3f}")
        if script.skipped:
            child(case, "skipped", message=script.skipped)
        elif lines := [f"{outcome.time(b.elapsed_s)} {b.check}: {_described(outcome, b)}" for b in _breaches(outcome)]:
            child(case, "failure", "\n".join(lines), message=lines[0], type=", ".join(outcome.findings.counts))
        if outcome.findings.notes:
            child(case, "system-out", "\n".join(outcome.findings.notes))
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
