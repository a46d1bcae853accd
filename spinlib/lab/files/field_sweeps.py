"""Sweeps of the field over a film, from Moore's MATLAB file or from a table.

A table gives the frequency shift itself. The MATLAB file gives the two channels of a lock-in
amplifier, from which the shift is worked out here.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.io import loadmat

from spinlib.errors import InputError, check_number
from spinlib.experiment import Array
from spinlib.lab.files.refusals import MAX_TEXT_BYTES, check_file, damaged, naming
from spinlib.lab.files.text.table import read_table
from spinlib.lab.studies.moore import Sweep

_COLUMNS = ("separation_nm", "field_mT", "df_mHz")
_MT_PER_KG = 100
_MILLIHERTZ_PER_HZ = 1e3
_SMALLEST_GAP_NM = 0.1
_BASELINE_MT = 25  # In so much at the top of each of Moore's sweeps, no spin is in resonance.

# Unless a table says which readings to score, they run to a margin beyond the strong ones.
_STRONG_SHARE = 0.05  # of the largest reading
_MARGIN_MT = 3


class _LockInSweep(NamedTuple):
    """One of Moore's sweeps. The lock-in's two channels are the real and imaginary parts."""

    gap_nm: float
    field_mT: Array
    signal_Hz: Array


def load_field_sweeps(path: str | Path) -> list[Sweep]:
    """The sweeps in "Moore 20081201 distance dependence.mat", or in a table, by rising gap.

    A table has the columns separation_nm, field_mT and df_mHz, and perhaps in_window, which is 1
    for the rows to score. Without it, they run to 3 mT beyond the outermost readings above 5% of
    the largest.
    """
    check_file(path, MAX_TEXT_BYTES)
    with naming(path):
        if Path(path).suffix.lower() == ".mat":
            sweeps = [_rephased(sweep) for sweep in _read_matlab(path)]
        else:
            sweeps = _read_table(path)
    return sorted(sweeps, key=lambda sweep: sweep.gap_nm)


def _read_table(path: str | Path) -> list[Sweep]:
    table = read_table(path)
    index_of = {name.strip().lower(): index for index, name in enumerate(table.names)}
    for name in _COLUMNS:
        if name.lower() not in index_of:
            raise InputError(f"It has no column {name}. Name the columns {', '.join(_COLUMNS)}.")

    separation_nm, field_mT, df_mHz = (table.column(index_of[name.lower()]) for name in _COLUMNS)
    df_Hz = df_mHz / _MILLIHERTZ_PER_HZ
    marks = table.column(index_of["in_window"]) if "in_window" in index_of else None
    gaps_nm = [
        check_number("separation_nm", gap_nm, _SMALLEST_GAP_NM)
        for gap_nm in np.unique(separation_nm)
    ]

    sweeps = []
    for gap_nm in gaps_nm:
        rows = separation_nm == gap_nm
        in_window = None if marks is None else marks[rows] == 1
        sweeps.append(_sweep(gap_nm, field_mT[rows], df_Hz[rows], in_window))
    return sweeps


def _read_matlab(path: str | Path) -> list[_LockInSweep]:
    """The sweeps in the file's variable `data`, which is a cell array with a struct for each."""
    with damaged("MATLAB"), Path(path).open("rb") as file:
        try:
            variables = loadmat(file, simplify_cells=True)
        except NotImplementedError:  # The file is of version 7.3, which Moore's is not.
            variables = {}

    try:
        sweeps = [_lock_in_sweep(struct) for struct in variables["data"]]
    except (AttributeError, LookupError, TypeError, ValueError):
        sweeps = []

    if not sweeps or not all(_has_readings(sweep) for sweep in sweeps):
        raise InputError(f"It is not laid out as Moore's. Give a table of {', '.join(_COLUMNS)}.")
    return sweeps


def _lock_in_sweep(struct: dict[str, Any]) -> _LockInSweep:
    """The struct's fields are taken by their place, as the laboratory's own script takes them."""
    fields = list(struct.values())
    gap_nm = float(fields[3].split()[0])
    x_Hz, y_Hz, field_kG = np.array(fields[5:8], float)
    return _LockInSweep(gap_nm, _MT_PER_KG * field_kG, x_Hz + 1j * y_Hz)


def _has_readings(sweep: _LockInSweep) -> bool:
    finite = np.isfinite(sweep.field_mT) & np.isfinite(sweep.signal_Hz)
    return finite.ndim == 1 and bool(finite.any())


def _rephased(sweep: _LockInSweep) -> Sweep:
    """The sweep less its baseline, turned into one channel, and signed to put the dip first."""
    gap_nm, field_mT, signal_Hz = sweep
    off_resonance = field_mT > np.nanmax(field_mT) - _BASELINE_MT
    signal_Hz = signal_Hz - np.nanmean(signal_Hz[off_resonance])

    # Squaring the signal doubles its phase, so that its dip and its peak add up.
    phase_rad = 0.5 * np.angle(np.nansum(signal_Hz**2))
    df_Hz = (signal_Hz * np.exp(-1j * phase_rad)).real

    dip_is_first = field_mT[np.nanargmin(df_Hz)] < field_mT[np.nanargmax(df_Hz)]
    return _sweep(gap_nm, field_mT, df_Hz if dip_is_first else -df_Hz)


def _sweep(gap_nm: float, field_mT: Array, df_Hz: Array, in_window: Array | None = None) -> Sweep:
    """The finite readings by rising field, with those marked that are to be scored."""
    order = np.argsort(field_mT)
    kept = order[np.isfinite(field_mT[order] + df_Hz[order])]
    field_mT = field_mT[kept]
    df_Hz = df_Hz[kept]

    window = _around_signal(field_mT, df_Hz) if in_window is None else in_window[kept]
    if not df_Hz[window].any():
        raise InputError(f"The sweep at {gap_nm:g} nm has no reading to score. Mend or remove it.")
    return Sweep(gap_nm, field_mT, df_Hz, window)


def _around_signal(field_mT: Array, df_Hz: Array) -> Array:
    """Which fields lie between the outermost strong readings, or within the margin of them."""
    size_Hz = np.abs(df_Hz)
    strong_mT = field_mT[size_Hz > _STRONG_SHARE * size_Hz.max(initial=0)]
    lowest_mT = strong_mT.min(initial=np.inf) - _MARGIN_MT
    highest_mT = strong_mT.max(initial=-np.inf) + _MARGIN_MT
    return (lowest_mT <= field_mT) & (field_mT <= highest_mT)
