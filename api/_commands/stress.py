"""Score control schemes, your own included, under link, meter, battery and market faults."""

import sys
from argparse import ArgumentParser, Namespace

from .._options import add_scenario, add_schemes, add_shared, load_plugins, out_folder, overrides
from ._shared import add_cluster, print_verdict

_THRESHOLDS = {
    "max_violations": (int, "N", "has more than N violating steps"),
    "max_added_violations": (int, "N", "has more than N violating steps beyond its scheme's baseline"),
    "min_profit_kept": (float, "SHARE", "earns less than this share of its scheme's baseline"),
    "max_errors": (int, "N", "meets more than N errors in a controller's or forecaster's code"),
}


def add_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    add_schemes(parser)
    parser.add_argument("--faults", metavar="A,B", help="kinds of fault, or `all` (default: twelve of them)")
    text = "shares of each fault's full strength (default: %(default)s)"
    parser.add_argument("--severities", default="0.25,0.5,1", metavar="X,Y", help=text)
    text = "also find where each scheme first breaks, and save each fault's worst timing (about 6 times the runs)"
    parser.add_argument("--search", action="store_true", help=text)
    add_shared(parser)
    add_cluster(parser)
    group = parser.add_argument_group("thresholds", "Exit with status 1 if any run:")
    for name, (kind, value, text) in _THRESHOLDS.items():
        group.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=value, help=text)


def main(args: Namespace) -> int:
    from ..scenarios.cases import cluster

    cluster.warm_up(args.jobs, args.scheduler, f"{cluster.__package__}.case_work")
    from .._stress import stress

    load_plugins(args)
    out = out_folder(args, args.scenario, "stress")
    options = {name: getattr(args, name) for name in ("faults", "search", "jobs", "scheduler", *_THRESHOLDS)}
    options |= {"severities": args.severities.replace(",", " ").split(), "set": overrides(args), "out": out}
    result = stress(args.scenario, args.schemes, show_progress=True, **options)
    card = result.scorecard
    cells = card["violation_steps"].map("{:,.0f}".format, na_action="ignore").fillna("failed")
    cells += card["profit_kept"].map(lambda kept: f" / {kept:4.0%}", na_action="ignore").fillna(" /    -")
    table = card.assign(cell=cells).pivot(index="fault", columns="scheme", values="cell")
    table = table.loc[result.summary["faults"], result.summary["schemes"]].rename_axis(index=None, columns=None)
    print("Violating steps / profit kept, at each fault's worst severity:", table.to_string(), "", sep="\n")
    print_verdict(out)
    for line in result.missed:
        print(line, file=sys.stderr)
    return 0 if result.passed else 1
