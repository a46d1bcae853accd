"""Simulate magnetic resonance force microscopy maps, and locate the spins in them.

The public names load on first use, so that ``spinlib --help`` does not wait for Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spinlib.version import __version__ as __version__

if TYPE_CHECKING:
    from spinlib.errors import InputError as InputError
    from spinlib.errors import SpinlibWarning as SpinlibWarning
    from spinlib.experiment import Experiment as Experiment
    from spinlib.export import save_reconstruction as save_reconstruction
    from spinlib.inference.bounds import cramer_rao_nm as cramer_rao_nm
    from spinlib.inference.planning import plan_experiment as plan_experiment
    from spinlib.inference.reconstruct import reconstruct as reconstruct
    from spinlib.inference.result import Reconstruction as Reconstruction
    from spinlib.io.maps import load_scan as load_scan
    from spinlib.io.maps import load_scans as load_scans
    from spinlib.io.maps import save_scan as save_scan
    from spinlib.io.posterior import load_reconstruction as load_reconstruction
    from spinlib.io.structures.spins import load_orientations as load_orientations
    from spinlib.io.structures.spins import load_spins as load_spins
    from spinlib.paper import PAPER_SPINS_NM as PAPER_SPINS_NM
    from spinlib.physics.faults import Faults as Faults
    from spinlib.physics.signal import signal_map as signal_map
    from spinlib.physics.signal import simulate as simulate
    from spinlib.scan import Scan as Scan
    from spinlib.sweep.driver import run_sweep as run_sweep
    from spinlib.sweep.results import load_sweep as load_sweep

_HOMES = {
    "Experiment": "experiment",
    "Faults": "physics.faults",
    "InputError": "errors",
    "Scan": "scan",
    "SpinlibWarning": "errors",
    "signal_map": "physics.signal",
    "simulate": "physics.signal",
    "reconstruct": "inference.reconstruct",
    "Reconstruction": "inference.result",
    "cramer_rao_nm": "inference.bounds",
    "plan_experiment": "inference.planning",
    "load_scan": "io.maps",
    "load_scans": "io.maps",
    "save_scan": "io.maps",
    "load_spins": "io.structures.spins",
    "load_orientations": "io.structures.spins",
    "save_reconstruction": "export",
    "load_reconstruction": "io.posterior",
    "run_sweep": "sweep.driver",
    "load_sweep": "sweep.results",
    "PAPER_SPINS_NM": "paper",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spinlib' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"spinlib.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
