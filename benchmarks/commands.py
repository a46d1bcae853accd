"""Time each command from the shell, on small and large inputs, beside an earlier release.

    python benchmarks/commands.py                      # about ten minutes
    python benchmarks/commands.py reconstruct --rounds 9   # only the rows with that in their names

The two versions take turns, and each figure is the least of the rounds. A first round, which
compiles the loops and Python's own bytecode, is not counted. Processor time is that of all threads,
and suffers less than the clock's from other work on the machine. It needs Linux or macOS.
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from _release import RELEASE, TODAY, environment, released

PAIR = "x_nm,y_nm,z_nm\n0.2,0.7,-1.8\n-1.5,1.3,-3\n"
ATOM = "ATOM      1  CA  ALA A   1       1.000   2.000   3.000  1.00  0.00           C\n"


class Case(NamedTuple):
    """A command, after those that make its input. It may write to `out` and `out.*`."""

    name: str
    command: str
    before: tuple[str, ...] = ()
    is_released: bool = True


class Seconds(NamedTuple):
    clock: float
    processor: float


SMALL_MAP = "simulate -o map.nc"
STARTED = ("campaign start run", "campaign rehearse run -o readings.csv")
CASES = [
    Case("--help", "--help"),
    Case("simulate, 128²", "simulate -o out.nc"),
    Case("simulate, 2048²", "simulate --set pixels=2048 -o out.nc"),
    Case("convert, 128² from .nc to .csv", "convert map.nc -o out.csv", (SMALL_MAP,)),
    Case(
        "convert, 2048² from .csv to .nc",
        "convert map.csv -o out.nc",
        ("simulate --set pixels=2048 -o map.csv",),
    ),
    Case("reconstruct, the paper's pair", "reconstruct map.nc -o out", (SMALL_MAP,)),
    Case(
        "reconstruct, 512²", "reconstruct map.nc -o out", ("simulate --set pixels=512 -o map.nc",)
    ),
    Case("labels", "labels atom.pdb --atoms CA"),
    Case("campaign start", "campaign start out"),
    Case("campaign tell, the survey", "campaign tell out readings.csv", STARTED),
    Case("compare", "compare fit pair.csv", (SMALL_MAP, "reconstruct map.nc -o fit"), False),
    Case("plan", "plan -o out", is_released=False),
]


def run(tree: Path, folder: Path, command: str) -> Seconds:
    """Run one command with the spinlib in `tree`."""
    variables = environment(tree)
    variables.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed copy has its bytecode.
    arguments = [sys.executable, "-m", "spinlib", *command.split()]

    start_s = time.perf_counter()
    before = os.times()
    done = subprocess.run(arguments, cwd=folder, env=variables, capture_output=True, text=True)
    after = os.times()
    clock_s = time.perf_counter() - start_s
    if done.returncode:
        sys.exit(f"spinlib {command} failed:\n{done.stderr}")

    user_s = after.children_user - before.children_user
    system_s = after.children_system - before.children_system
    return Seconds(clock_s, user_s + system_s)


def prepare(tree: Path, folder: Path, case: Case) -> None:
    """Each version makes its own input, since the older cannot read the newer's."""
    folder.mkdir()
    (folder / "pair.csv").write_text(PAIR)
    (folder / "atom.pdb").write_text(ATOM)
    for command in case.before:
        run(tree, folder, command)


def reset(folder: Path) -> None:
    """Take away the last round's output, and put back a campaign as it was."""
    shutil.rmtree(folder / "out", ignore_errors=True)
    for path in folder.glob("out.*"):
        path.unlink()
    if (folder / "run").exists():
        shutil.copytree(folder / "run", folder / "out")


def measure(case: Case, trees: list[Path], rounds: int) -> list[Seconds]:
    """The least times of each version."""
    with TemporaryDirectory() as name:
        folders = {tree: Path(name, str(number)) for number, tree in enumerate(trees)}
        for tree, folder in folders.items():
            prepare(tree, folder, case)

        runs: dict[Path, list[Seconds]] = {tree: [] for tree in trees}
        for _ in range(1 + rounds):
            for tree, folder in folders.items():
                reset(folder)
                runs[tree].append(run(tree, folder, case.command))
    return [Seconds(*map(min, zip(*times[1:], strict=True))) for times in runs.values()]


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="?", default="", help="time only the rows with these")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()

    print(f"| Command | Clock (s) | Processor (s) | Clock ÷ {RELEASE} | Processor ÷ {RELEASE} |")
    print("| --- " * 5 + "|")
    with released() as release:
        for case in (case for case in CASES if args.words in case.name):
            trees = [TODAY, release] if case.is_released else [TODAY]
            now, *earlier = measure(case, trees, args.rounds)

            cells = [f"{now.clock:.2f}", f"{now.processor:.2f}", "–", "–"]
            for was in earlier:
                cells[2] = f"{now.clock / was.clock:.2f}"
                cells[3] = f"{now.processor / was.processor:.2f}"
            print(f"| {case.name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
