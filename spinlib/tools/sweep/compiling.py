"""Have Numba compile what a notebook will need, once, and outside its runs' timeouts."""

import re
import warnings
from collections.abc import Iterable

import spinlib

_USES_COMPILED_CODE = re.compile(
    r"""
      reconstruct\(
    | spinlib\.lab\.(?!files)     # any part of the laboratory but its readers and writers
    """,
    re.VERBOSE,
)


def models_to_compile(code: str, models: Iterable[str]) -> list[str]:
    """Those of the `models` under which a notebook with this `code` runs compiled loops."""
    if "spinlib" not in code:
        return []
    if _USES_COMPILED_CODE.search(code):
        return sorted(set(models))

    # A notebook that keeps to the paper needs them only for a model that has no formula.
    return sorted({model for model in models if spinlib.MODELS[model] is None})


def warm_up(models: Iterable[str]) -> None:
    """Have Numba compile, and keep on disk, all that a reconstruction needs under these `models`.

    This reconstructs an empty map of a real label, and then a small, clear map under each model.
    """
    empty_scan = spinlib.simulate([], spinlib.Experiment(spin_label="nitroxide", pixels=16))
    spinlib.reconstruct(empty_scan)

    for model in models:
        experiment = spinlib.Experiment(model=model, pixels=48, width_nm=30, b1_mT=0.05)
        with warnings.catch_warnings(action="ignore", category=spinlib.SpinlibWarning):
            scan = spinlib.simulate([0, 0, -1], experiment)
            spinlib.reconstruct(scan, chains=2, draws=20)  # which warns of too few
