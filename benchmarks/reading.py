"""Time and memory to read a map, by format and size, and to refuse files beyond the limits.

    python benchmarks/reading.py

Each figure comes from a fresh process that has already read a tiny file of the same format, so
imports are not counted. Time is processor time, the least of three reads. Memory is the peak that
Python and NumPy allocate during a fourth. A long CSV is also read in turns with `pandas.read_csv`,
which only parses it, and does not find its grid.
"""

import multiprocessing
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from gwyfile.objects import GwyContainer, GwyDataField

from spinlib import InputError, Scan, load_scan, save_scan
from spinlib.lab.files.refusals import MB

SIDES = (128, 405, 2048)  # The paper's pixels, ten times as many, and 256 times.
SUFFIXES = (".nc", ".sxm", ".gwy", ".gsf", ".npz", ".txt", ".csv")


def write_map(folder: Path, side: int, suffix: str) -> Path:
    """A square map of noise with pixels of 1 nm. A .txt file is Gwyddion's ASCII export."""
    path = folder / f"{side}{suffix}"
    values = np.random.default_rng(0).normal(size=(side, side))
    size_m = side * 1e-9
    if suffix == ".sxm":
        header = (
            f":NANONIS_VERSION:\n2\n:SCAN_PIXELS:\n{side} {side}\n:SCAN_RANGE:\n{size_m} {size_m}\n"
            ":SCAN_DIR:\nup\n:DATA_INFO:\n\tName\tUnit\tDirection\n\tdk\tN/m\tboth\n\n"
            ":SCANIT_END:\n\n\n\x1a\x04"
        )
        path.write_bytes(header.encode() + 2 * values.astype(">f4").tobytes())
    elif suffix == ".gwy":
        image = GwyDataField(values, size_m, size_m, si_unit_xy="m", si_unit_z="N/m")
        GwyContainer({"/0/data": image}).tofile(str(path))
    elif suffix == ".txt":
        header = f"Channel: dk\nWidth: {side} nm\nHeight: {side} nm\nValue units: N/m"
        np.savetxt(path, values, "%.6g", "\t", header=header)
    else:
        axis_nm = np.arange(side) - (side - 1) / 2
        save_scan(Scan(values, axis_nm, axis_nm), path)
    return path


def _measure(warm_up: Path, path: Path, refused: bool) -> tuple[float, float]:
    warnings.simplefilter("ignore")
    load_scan(warm_up)

    def seconds() -> float:
        start, scan = time.process_time(), None
        with suppress(InputError):
            scan = load_scan(path)
        assert (scan is None) == refused, path
        return time.process_time() - start

    best = min(seconds() for _ in range(3))
    tracemalloc.start()
    seconds()
    return best, tracemalloc.get_traced_memory()[1] / MB


def measure(warm_up: Path, path: Path, refused: bool = False) -> tuple[float, float]:
    """Seconds and megabytes to read or refuse `path`, which is then deleted."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        figures = pool.apply(_measure, (warm_up, path, refused))
    path.unlink()
    return figures


def with_quotes(line: str) -> str:
    """Every cell in quotes."""
    return '"' + line.rstrip().replace(",", '","') + '"\n'


def write_untidy(plain: Path, side: int) -> dict[str, Path]:
    """A table of points as it is, with quotes, and with an empty cell in each line of the scan."""
    quoted = plain.with_name("quoted.csv")
    gaps = plain.with_name("gaps.csv")
    with plain.open() as lines, quoted.open("w") as quoted_file, gaps.open("w") as gaps_file:
        for number, line in enumerate(lines):
            quoted_file.write(with_quotes(line))
            is_gap = number % side == side // 2
            gaps_file.write(line.rpartition(",")[0] + ",\n" if is_gap else line)
    return {"Plain": plain, "Every cell in quotes": quoted, "Empty cells": gaps}


def timed(read: Callable[[Path], object], path: Path) -> tuple[float, float]:
    """Seconds by the clock, and of the processor."""
    clock_s = time.perf_counter()
    processor_s = time.process_time()
    read(path)
    return time.perf_counter() - clock_s, time.process_time() - processor_s


def print_against_pandas(folder: Path) -> None:
    """Each figure is the least of five reads."""
    side = SIDES[-1]
    print(f"\n| A CSV of {side}² | Processor (s) | Processor ÷ pandas | Clock ÷ pandas |")
    print("| --- " * 4 + "|")
    for about, path in write_untidy(write_map(folder, side, ".csv"), side).items():
        with warnings.catch_warnings(action="ignore"):
            rounds = [[timed(read, path) for read in (load_scan, pd.read_csv)] for _ in range(5)]
        ours_s, theirs_s = np.min(rounds, axis=0)
        by_clock, by_processor = ours_s / theirs_s
        print(f"| {about} | {ours_s[1]:.2f} | {by_processor:.2f} | {by_clock:.2f} |")
        path.unlink()


def main() -> None:
    """Print three Markdown tables."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tiny = {suffix: write_map(folder, 4, suffix) for suffix in SUFFIXES}
        print("| Format | 128² | 405² | 2048² | Time, 405² ÷ 128² | Memory, 405² ÷ 128² |")
        print("| --- " * 6 + "|")
        for suffix in SUFFIXES:
            runs = [measure(tiny[suffix], write_map(folder, side, suffix)) for side in SIDES]
            cells = [f"{1e3 * seconds:.1f} ms, {mb:.1f} MB" for seconds, mb in runs]
            ratios = [f"{large / small:.1f}" for small, large in zip(*runs[:2], strict=True)]
            print(f"| `{suffix}` | {' | '.join(cells + ratios)} |")
        bad = {
            "A header that claims 10¹² pixels": (".gsf", b"Res = 4", b"Res = 1000000"),
            "A header that claims 4000² pixels and has 16": (".sxm", b"\n4 4\n", b"\n4000 4000\n"),
            "A text matrix of 6000² pixels": (
                ".txt",
                b"N/m\n",
                b"N/m\n" + (b"1 " * 6000 + b"\n") * 6000,
            ),
        }
        print("\n| Refused | Time | Memory |\n| --- | --- | --- |")
        for about, (suffix, old, new) in bad.items():
            path = folder / f"bad{suffix}"
            path.write_bytes(tiny[suffix].read_bytes().replace(old, new))
            seconds, mb = measure(tiny[suffix], path, refused=True)
            print(f"| {about} | {1e3 * seconds:.1f} ms | {mb:.0f} MB |")
        print_against_pandas(folder)


if __name__ == "__main__":
    main()
