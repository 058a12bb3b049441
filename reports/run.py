"""The report of one run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import pandas as pd

from . import findings
from .controls import control_blocks
from .feeder_map import feeder_map
from .frame import Page, Section, Table, count, listing, show
from .profile import profiles
from .run_charts import age_chart, battery_chart, close_up, source_chart, unbalance_chart, voltage_chart
from .run_tables import energy_table, fallbacks_table, faults_table, messages_table, own_figures_table, violations_table
from .stored_run import StoredRun


def page(folder: Path) -> Page:
    run = StoredRun(folder)
    summary = run.summary
    figures = pd.DataFrame([{name: summary.get(name) for name in ("scheme", *findings.FIGURES)}]).infer_objects()
    sections = [
        Section(
            "",
            [Table(figures, {"scheme": "Scheme", **findings.figure_columns(figures, run.currency)}), faults_table(run)],
        ),
        Section("Where", [feeder_map(run, "Worst voltage at each bus", [run]), violations_table(run)]),
        Section("Along the feeder", profiles(run)),
        Section("When", [voltage_chart(run, "Voltage against its limits"), unbalance_chart(run, "Voltage unbalance")]),
        Section("Taps and capacitors", control_blocks(run)),
        Section("Storage", [battery_chart(run, close_up([run]))]),
        Section("Energy", [source_chart(run), energy_table([run]), own_figures_table([run])]),
    ]
    return Page(
        f"{run.scheme} on {findings.feeder_name(run.scenario)}",
        [*findings.baseline_warning(summary), *_verdict(run)],
        [*sections, *closing_sections([run])],
        notes([run]),
        tone(run),
        findings.setting(run.scenario),
        cautions([run]),
    )


def tone(run: StoredRun) -> Literal["good", "bad", "neutral"]:
    if run.summary["violation_steps"]:
        return "bad"
    return "neutral" if run.summary["baseline_violation_steps"] else "good"


def _verdict(run: StoredRun) -> list[str]:
    summary, subject = run.summary, "idle batteries" if run.scheme == "none" else run.scheme
    steps, broken = count(summary["steps"], "step"), summary["violation_steps"]
    if not broken:
        voltages = f"Voltages stayed between {summary['vm_min_pu']:.4f} and {summary['vm_max_pu']:.4f} pu."
        verdict = [f"With {subject}, the feeder keeps its limits in all {steps}.", voltages]
    else:
        worst = summary["worst_violation"]
        what, when = findings.violation_words(worst, run.topology.label), findings.moment(worst["time"], run.zone)
        verdict = [
            f"With {subject}, the feeder breaks its limits in {broken:,} of {steps} ({broken / summary['steps']:.1%}).",
            f"The worst is {what}, on {when}.",
        ]
    if summary["batteries"] and run.scheme != "none":
        result = "lost" if summary["arbitrage"] < 0 else "earned"
        amount, price = findings.money(abs(summary["arbitrage"]), run.currency), findings.price_name(run.scenario)
        verdict.append(f"The batteries {result} {amount} at the {price}{', with those violations' * bool(broken)}.")
    if summary["curtailed_mwh"] > 0:
        verdict.append(f"{show(summary['curtailed_mwh'])} MWh of generation was curtailed to hold the upper limits.")
    if moves := [
        count(n, f"{kind} operation") for kind in ("tap", "capacitor") if (n := summary.get(f"{kind}_operations"))
    ]:
        verdict.append(f"The feeder's controls made {listing(moves)}.")
    return verdict


def cautions(runs: Sequence[StoredRun]) -> list[str]:
    took = []
    lines = findings.repairs_warning(runs[0].summary["repairs"])
    for run in runs:
        if run.summary["stopped_early"]:
            lines.append(f"{run.scheme} was stopped early, so its figures cover only a part of the scenario.")
        if failed := int((~run.feeder.converged).sum()):
            lines.append(
                f"With {run.scheme}, the power flow failed in {count(failed, 'step')}; these have no voltages."
            )
        if errors := run.summary.get("controller_errors"):
            lines.append(f"The code of {run.scheme} raised {count(errors, 'error')}, so its figures are not its own.")
        unsettled = {words: run.summary["fallback_kinds"].get(kind, 0) for kind, words in findings.UNSETTLED.items()}
        lines += [
            f"With {run.scheme}, {words} in {count(steps, 'step')}; these show the last round."
            for words, steps in unsettled.items()
            if steps
        ]
        if own := run.summary["fallbacks"] - sum(unsettled.values()):
            took.append(f"{run.scheme} took {own:,}")
    if took:
        lines.append(f"Fallbacks: {listing(took)}. Their causes are listed below.")
    return lines


def closing_sections(runs: Sequence[StoredRun]) -> list[Section]:
    linked = [run for run in runs if run.scheme != "perfect"]  # which needs no data
    return [
        Section("Communication", [age_chart(linked), messages_table(linked)] if linked else []),
        Section("Fallbacks", [fallbacks_table(runs)]),
        findings.repairs_section(runs[0].summary["repairs"]),
    ]


def notes(runs: Sequence[StoredRun]) -> list[str]:
    return [
        *(note for run in runs for note in run.summary["notes"]),
        *findings.scheme_notes([run.scheme for run in runs]),
        findings.violation_rule(runs[0].scenario),
        findings.PROFIT_RULE,
        findings.FALLBACK_RULE,
        *(
            f"A step in which {words} is counted as a fallback too, though it concerns no battery."
            for kind, words in findings.UNSETTLED.items()
            if any(kind in run.summary["fallback_kinds"] for run in runs)
        ),
        findings.control_note(runs[0].scenario),
        findings.versions_note(runs[0].summary),
    ]
