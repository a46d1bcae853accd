"""Sweeps of the field over a film, from Moore's MATLAB file or from a table."""

from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from spinlib.errors import InputError, check_number
from spinlib.experiment import Array
from spinlib.lab.files.refusals import MAX_TEXT_BYTES, check_file, damaged, naming
from spinlib.lab.files.text.table import read_table
from spinlib.lab.studies.moore import Sweep

_COLUMNS = ("separation_nm", "field_mT", "df_mHz")
_MT_PER_KG = 100
_BASELINE_MT = 25  # the top of each of Moore's sweeps, where no spin is in resonance
_SIGNAL_SHARE, _MARGIN_MT = 0.05, 3


def load_field_sweeps(path: str | Path) -> list[Sweep]:
    """The sweeps in "Moore 20081201 distance dependence.mat", or in a table, by rising gap.

    A table has the columns separation_nm, field_mT and df_mHz, and perhaps in_window, which is 1
    for the rows to score. Without it, they run to 3 mT beyond the outermost readings above 5% of
    the largest.
    """
    check_file(path, MAX_TEXT_BYTES)
    with naming(path):
        sweeps = _from_matlab(path) if Path(path).suffix.lower() == ".mat" else _from_table(path)
    return sorted(sweeps, key=lambda sweep: sweep.gap_nm)


def _sweep(gap_nm: float, field_mT: Array, df_Hz: Array, marks: Array | None = None) -> Sweep:
    kept = [i for i in np.argsort(field_mT) if np.isfinite(field_mT[i] + df_Hz[i])]
    field_mT, df_Hz = field_mT[kept], df_Hz[kept]
    strong_mT = field_mT[np.abs(df_Hz) > _SIGNAL_SHARE * np.abs(df_Hz).max(initial=0)]
    first_mT, last_mT = strong_mT.min(initial=np.inf), strong_mT.max(initial=-np.inf)
    window = (first_mT - _MARGIN_MT <= field_mT) & (field_mT <= last_mT + _MARGIN_MT)
    window = window if marks is None else marks[kept] == 1
    if not df_Hz[window].any():
        raise InputError(f"The sweep at {gap_nm:g} nm has no reading to score. Mend or remove it.")
    return Sweep(gap_nm, field_mT, df_Hz, window)


def _from_table(path: str | Path) -> list[Sweep]:
    table = read_table(path)
    index = {name.strip().lower(): i for i, name in enumerate(table.names)}
    if missing := [name for name in _COLUMNS if name.lower() not in index]:
        raise InputError(f"It has no column {missing[0]}. Name the columns {', '.join(_COLUMNS)}.")
    gaps_nm, *columns = (table.column(index[name.lower()]) for name in _COLUMNS)
    columns[1] = columns[1] / 1e3
    columns += [table.column(index["in_window"])] if "in_window" in index else []
    gaps = [check_number("separation_nm", gap_nm, 0.1) for gap_nm in np.unique(gaps_nm)]
    return [_sweep(gap, *(column[gaps_nm == gap] for column in columns)) for gap in gaps]


def _from_matlab(path: str | Path) -> list[Sweep]:
    """`data` is a cell array of structs, whose fields the laboratory's script takes by place."""
    runs = []
    with damaged("MATLAB"), Path(path).open("rb") as file, suppress(NotImplementedError):  # 7.3
        data = loadmat(file, simplify_cells=True).get("data")
        with suppress(AttributeError, LookupError, TypeError, ValueError):
            entries = [list(entry.values()) for entry in data]
            runs = [(float(e[3].split()[0]), np.array([e[5], e[6], e[7]], float)) for e in entries]
    if not runs or any(rows.ndim != 2 or not np.isfinite(rows).all(0).any() for _, rows in runs):
        raise InputError(f"It is not laid out as Moore's. Give a table of {', '.join(_COLUMNS)}.")
    return [_rephased(gap_nm, _MT_PER_KG * kG, x + 1j * y) for gap_nm, (x, y, kG) in runs]


def _rephased(gap_nm: float, field_mT: Array, lock_in_Hz: Array) -> Sweep:
    """Less its baseline, turned into one channel, and with the sign that puts the dip first."""
    lock_in_Hz = lock_in_Hz - np.nanmean(lock_in_Hz[field_mT > np.nanmax(field_mT) - _BASELINE_MT])
    df_Hz = (lock_in_Hz * np.exp(-0.5j * np.angle(np.nansum(lock_in_Hz**2)))).real
    upright = field_mT[np.nanargmin(df_Hz)] < field_mT[np.nanargmax(df_Hz)]
    return _sweep(gap_nm, field_mT, df_Hz if upright else -df_Hz)
