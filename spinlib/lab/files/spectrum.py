"""A measured spectrum of the cantilever's frequency noise, from a table."""

import re
import unicodedata
from pathlib import Path

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import Array
from spinlib.lab.files.refusals import MAX_TEXT_BYTES, check_file, naming, one_line
from spinlib.lab.files.text.table import read_table

_ROWS_A_DECADE = 20  # that are kept
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "μ": 1e-6}

# Units, as they end a column's name in `_as_words`. No noise is in megahertz, so m is milli.
_HERTZ = r"\b([kmuμ]?) ?hz ?"
_FREQUENCY = re.compile(rf"{_HERTZ}$")
_AMPLITUDE = re.compile(rf"{_HERTZ}(/|per)? ?(√|rt|sqrt|root) ?hz$")
_POWER = re.compile(rf"{_HERTZ}\^?2 ?(/|per) ?hz$")


def load_noise_spectrum(path: str | Path) -> Array:
    """Rows of a frequency in Hz and a one-sided noise in mHz/√Hz, for `surface_spectrum`.

    The table has a column of each, whose name ends in its unit, as in ``f (Hz)`` and
    ``noise (mHz/rtHz)``. The noise may also be a power, such as ``Hz^2/Hz``. A finer spectrum is
    averaged in power to 20 rows a decade, so that a plan does not seize on a chance dip.
    """
    check_file(path, MAX_TEXT_BYTES)
    with naming(path):
        table = read_table(path)
        f_Hz = []
        mHz2_per_Hz = []
        for index, name in enumerate(table.names):
            words = _as_words(name)
            if unit := _AMPLITUDE.search(words):
                amplitudes = 1e3 * _PREFIXES[unit[1]] * table.column(index)
                mHz2_per_Hz.append(amplitudes * np.abs(amplitudes))  # A negative one is refused.
            elif unit := _POWER.search(words):
                mHz2_per_Hz.append((1e3 * _PREFIXES[unit[1]]) ** 2 * table.column(index))
            elif (unit := _FREQUENCY.search(words)) and unit[1] in ("", "k"):
                f_Hz.append(_PREFIXES[unit[1]] * table.column(index))

        if not len(f_Hz) == len(mHz2_per_Hz) == 1:
            raise InputError(
                "It needs one column of frequency and one of noise, named with their units, as in "
                f"'f (Hz)' and 'noise (mHz/rtHz)'. It has: {one_line(', '.join(table.names))}."
            )
        return _thinned(f_Hz[0], mHz2_per_Hz[0])


def _as_words(name: str) -> str:
    """In lower case, with a space for any brackets or underscores."""
    plain = unicodedata.normalize("NFKC", name).lower()
    return re.sub(r"[\s_()\[\]]+", " ", plain).strip()


def _thinned(f_Hz: Array, mHz2_per_Hz: Array) -> Array:
    """Without blank rows, or the one at zero frequency with which an analyser starts."""
    is_kept = (f_Hz > 0) & np.isfinite(f_Hz + mHz2_per_Hz)
    f_Hz = f_Hz[is_kept]
    mHz2_per_Hz = mHz2_per_Hz[is_kept]
    if np.unique(f_Hz).size < 2 or (mHz2_per_Hz <= 0).any():
        raise InputError("It needs a positive noise at each of two or more frequencies, not in dB.")

    _, band = np.unique(np.round(_ROWS_A_DECADE * np.log10(f_Hz)), return_inverse=True)
    counts = np.bincount(band)
    mean_Hz = np.bincount(band, f_Hz) / counts
    mean_mHz2_per_Hz = np.bincount(band, mHz2_per_Hz) / counts
    return np.column_stack([mean_Hz, np.sqrt(mean_mHz2_per_Hz)])
