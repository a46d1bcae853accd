"""A whole reconstruction as one netCDF file, in the groups that ArviZ expects."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spinlib.errors import InputError
from spinlib.experiment import Experiment
from spinlib.inference.result import Reconstruction
from spinlib.io.limits import check_file
from spinlib.io.refusals import check_format, damaged, naming
from spinlib.scan import Scan
from spinlib.version import __version__

FORMAT_VERSION = 1
_MAX_SPINS_WITH_DISTANCES = 10  # the draws of more pairs would dwarf the rest of the file
_GROUPS = ("posterior", "observed_data", "constant_data")
_DRAW, _MAP, _SPIN = ("chain", "draw"), ("y_nm", "x_nm"), ("spin", "axis")


def write_posterior(result: Reconstruction, path: Path) -> None:
    """The draws, the scan, the fit, and the parameters, seed and version that made them."""
    scan, (chains, draws, count, _) = result.scan, result.draws_nm.shape
    provenance: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "spinlib_version": __version__,
        "seed": result.seed,
        "experiment": json.dumps(result.experiment.to_dict()),
        "settings": json.dumps(result.settings),
        "warnings": json.dumps(result.warnings),
        "threshold": result.threshold,
        "z_range_nm": list(result.z_range_nm),
        "acceptance": result.acceptance,
    }
    spins = {"spin": np.arange(1, count + 1), "axis": ["x", "y", "z"]}
    posterior = xr.Dataset(
        {
            "spins_nm": ((*_DRAW, *_SPIN), result.draws_nm),
            "amplitude": (_DRAW, result.amplitude_draws),
            "noise_aN_per_nm": (_DRAW, result.noise_draws_aN_per_nm),
            "background": ((*_DRAW, "term"), result.background_draws),
        },
        {
            "chain": np.arange(chains),
            "draw": np.arange(draws),
            "term": ["offset_aN_per_nm", "x_slope_aN_per_nm2", "y_slope_aN_per_nm2"],
            **spins,
        },
        provenance,
    )
    if 2 <= count <= _MAX_SPINS_WITH_DISTANCES:
        a, b = np.triu_indices(count, 1)
        apart_nm = np.linalg.norm(result.draws_nm[:, :, a] - result.draws_nm[:, :, b], axis=-1)
        posterior["distance_nm"] = (*_DRAW, "pair"), apart_nm
        posterior["pair"] = [f"{d.spin_a}-{d.spin_b}" for d in result.distances]
    grid = {"x_nm": scan.x_nm, "y_nm": scan.y_nm}
    source = [scan.experiment and scan.experiment.to_dict(), scan.seed, scan.title]
    fit = {
        "fit_aN_per_nm": (_MAP, result.fit_aN_per_nm),
        "best_nm": (_SPIN, result.best_nm),
        "evidence": ("spin", result.evidence),
    }
    groups = {
        "/": xr.Dataset(attrs=provenance),
        "posterior": posterior,
        "observed_data": xr.Dataset(
            {"dk_aN_per_nm": (_MAP, scan.dk_aN_per_nm)}, grid, {"source": json.dumps(source)}
        ),
        "constant_data": xr.Dataset(fit, grid | spins),
    }
    xr.DataTree.from_dict(groups).to_netcdf(path, engine="h5netcdf")


def load_reconstruction(path: str | Path) -> Reconstruction:
    """Read a ``posterior.nc``, given its path or its folder."""
    path = Path(path) / "posterior.nc" if Path(path).is_dir() else Path(path)
    with naming(path):
        check_file(path)
        with damaged("netCDF"), xr.open_datatree(path, engine="h5netcdf") as tree:
            return _read(tree)


def _read(tree: xr.DataTree) -> Reconstruction:
    about = tree.attrs
    if "spinlib_version" not in about or "posterior" not in tree.children:
        raise InputError("This is no posterior.nc of spinlib's. For a map, use load_scan.")
    check_format(about, "posterior", FORMAT_VERSION)
    posterior, observed, fit = (tree.children[name].dataset for name in _GROUPS)
    recorded, seed, title = json.loads(observed.attrs["source"])
    dk_aN_per_nm, x_nm, y_nm = (observed[name].values for name in ("dk_aN_per_nm", "x_nm", "y_nm"))
    return Reconstruction(
        scan=Scan(dk_aN_per_nm, x_nm, y_nm, recorded and Experiment(**recorded), seed, title),
        experiment=Experiment(**json.loads(about["experiment"])),
        seed=int(about["seed"]),
        settings=json.loads(about["settings"]),
        draws_nm=posterior["spins_nm"].values,
        amplitude_draws=posterior["amplitude"].values,
        noise_draws_aN_per_nm=posterior["noise_aN_per_nm"].values,
        background_draws=posterior["background"].values,
        best_nm=fit["best_nm"].values,
        fit_aN_per_nm=fit["fit_aN_per_nm"].values,
        evidence=fit["evidence"].values,
        threshold=float(about["threshold"]),
        z_range_nm=(float(about["z_range_nm"][0]), float(about["z_range_nm"][1])),
        acceptance=float(about["acceptance"]),
        warnings=tuple(json.loads(about["warnings"])),
    )
