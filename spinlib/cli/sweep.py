"""Run a chapter, or a notebook of yours, over a grid of parameters."""

import argparse
import sys
from pathlib import Path

from spinlib.errors import InputError
from spinlib.sweep import MAX_RUNS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The options of ``spinlib sweep``."""
    parser.epilog = "Example: spinlib sweep 03_signal_maps --grid burst_us=0.4,0.8,1.6 -o blur"
    parser.add_argument(
        "notebook",
        metavar="NOTEBOOK",
        help="an .ipynb file, a YAML sweep, or the name of a chapter or of a ready sweep",
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="DIR", help="where results go; give it again to resume"
    )
    add = parser.add_argument_group("what to run").add_argument
    add(
        "--grid",
        action="append",
        default=[],
        metavar="NAME=V1,V2",
        help="values to sweep, or NAME=linear:START:STOP:COUNT, or NAME=log:START:STOP:COUNT; "
        "several give every combination; scan_file=night/*.sxm gives the files that match",
    )
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a value for every run")
    add("--config", metavar="FILE", help="a YAML sweep or TOML parameters; options override it")
    add("--repeats", type=int, metavar="N", help="runs at each point, each with its own seed")
    add("--seed", type=int, metavar="N", help="the notebook's seed, or the root of the repeats'")
    add(
        "--max-runs",
        type=int,
        default=MAX_RUNS,
        metavar="N",
        help=f"refuse a larger sweep (default {MAX_RUNS})",
    )
    add = parser.add_argument_group("how to run it").add_argument
    add("-j", "--jobs", type=int, metavar="N", help="runs at a time (default: one a core)")
    add("--threads", type=int, default=1, metavar="N", help="threads a run (default 1)")
    add("--timeout", type=float, metavar="SECONDS", help="give up a run that takes longer")
    add("--scheduler", metavar="ADDRESS", help="run on this dask.distributed scheduler")
    add("--restart", action="store_true", help="move earlier runs to DIR/stale and run anew")
    add("--dry-run", action="store_true", help="check the sweep and list its runs, no more")
    add("--quiet", action="store_true", help="print no progress")


def _by_name(option: str, assignments: list[str]) -> dict[str, str]:
    found = {}
    for assignment in assignments:
        name, equals, value = map(str.strip, assignment.partition("="))
        if not (name and equals and value):
            raise InputError(
                f"{option} takes NAME=VALUE, not {assignment!r}. A YAML file goes after --config."
            )
        if name in found:
            raise InputError(f"{option} gives {name} twice. Give it once.")
        found[name] = value
    return found


def run(args: argparse.Namespace) -> int:
    """Exit with status 1 if any run failed or timed out."""
    # Where JupyterLab has installed it, nbformat spends two seconds loading this checker of web
    # addresses, which is optional and which no notebook needs.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]

    from spinlib.sweep.plan import plan_sweep
    from spinlib.sweep.values import one_value, show_point

    plan = plan_sweep(
        args.notebook,
        config=args.config,
        grid=_by_name("--grid", args.grid),
        fixed={name: one_value(text, name) for name, text in _by_name("--set", args.set).items()},
        repeats=args.repeats,
        seed=args.seed,
        timeout_s=args.timeout,
        max_runs=args.max_runs,
    )
    if args.dry_run:
        print("\n".join(show_point(run["parameters"]) for run in plan.runs))
        print(f"{len(plan.runs)} runs of {plan.notebook.path}")
        return 0
    if args.output is None:
        raise InputError("Give a folder for the results with -o DIR.")

    from spinlib.sweep.driver import run_plan
    from spinlib.sweep.folder import REPORT, TABLE

    folder = args.output.expanduser()
    table = run_plan(
        plan, folder, args.jobs, args.threads, args.scheduler, args.restart, args.quiet
    )
    print(f"{table.summary}. See {folder / TABLE} and {folder / REPORT}")
    return int(table.counts["ok"] < len(plan.runs))
