"""A whole reconstruction as one netCDF file, in the groups that ArviZ expects.

Format 2 adds to format 1, so one reader serves both: the labels' angles, the budget, each map's
corrections, and for each further map a group `map_N` that holds three groups like the first's.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spinlib.errors import InputError
from spinlib.experiment import Experiment
from spinlib.inference.diagnostics import Diagnosis
from spinlib.inference.map_result import Correction, MapResult
from spinlib.inference.result import Reconstruction
from spinlib.io.limits import check_file
from spinlib.io.refusals import check_format, damaged, naming
from spinlib.scan import Scan
from spinlib.version import __version__

FORMAT_VERSION = 2
_MAX_SPINS_WITH_DISTANCES = 10  # the draws of more pairs would dwarf the rest of the file
_GROUPS = ("posterior", "observed_data", "constant_data")
_DRAW, _MAP, _SPIN = ("chain", "draw"), ("y_nm", "x_nm"), ("spin", "axis")
_TERMS = ["offset_aN_per_nm", "x_slope_aN_per_nm2", "y_slope_aN_per_nm2"]


def _groups_of(one: MapResult) -> list[xr.Dataset]:
    scan, (chains, draws) = one.scan, one.amplitude_draws.shape
    posterior = xr.Dataset(
        {
            "amplitude": (_DRAW, one.amplitude_draws),
            "noise_aN_per_nm": (_DRAW, one.noise_draws_aN_per_nm),
            "background": ((*_DRAW, "term"), one.background_draws),
        },
        {"chain": np.arange(chains), "draw": np.arange(draws), "term": _TERMS},
        {"experiment": json.dumps(one.experiment.to_dict())},
    )
    grid, recorded = {"x_nm": scan.x_nm, "y_nm": scan.y_nm}, scan.experiment
    source = (
        recorded and recorded.to_dict(),
        scan.seed,
        scan.title,
        scan.swing_deg,
        scan.lines_along,
    )
    observed = xr.Dataset(
        {"dk_aN_per_nm": (_MAP, scan.dk_aN_per_nm)}, grid, {"source": json.dumps(source)}
    )
    fit = xr.Dataset(
        {"fit_aN_per_nm": (_MAP, one.fit_aN_per_nm)},
        grid,
        {"corrections": json.dumps(one.corrections)},
    )
    if one.corrected_aN_per_nm is not None:
        fit["corrected_aN_per_nm"] = _MAP, one.corrected_aN_per_nm
    return [posterior, observed, fit]


def write_posterior(result: Reconstruction, path: Path) -> None:
    """The draws, the scans, the fits, and the parameters, seed and version that made them."""
    provenance: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "spinlib_version": __version__,
        "seed": result.seed,
        "experiment": json.dumps(result.experiment.to_dict()),
        "settings": json.dumps(result.settings),
        "warnings": json.dumps(result.warnings),
        "apparatus": json.dumps(result.apparatus),
        "threshold": result.threshold,
        "z_range_nm": list(result.z_range_nm),
        "acceptance": result.acceptance,
    }
    groups = {"/": xr.Dataset(attrs=provenance)}
    for number, one in enumerate(result.maps, 1):
        for name, group in zip(_GROUPS, _groups_of(one), strict=True):
            groups[f"map_{number}/{name}" if number > 1 else name] = group
    posterior, fit = groups["posterior"], groups["constant_data"]
    posterior.attrs |= provenance
    for group in (posterior, fit):
        group.coords.update({"spin": np.arange(1, result.n_spins + 1), "axis": ["x", "y", "z"]})
    posterior["spins_nm"] = (*_DRAW, *_SPIN), result.draws_nm
    if (angles_deg := result.orientation_draws_deg) is not None:
        posterior["orientation_deg"] = (*_DRAW, "spin", "angle"), angles_deg
        posterior["angle"] = ["theta", "phi"][: angles_deg.shape[-1]]
    if 2 <= result.n_spins <= _MAX_SPINS_WITH_DISTANCES:
        a, b = np.triu_indices(result.n_spins, 1)
        apart_nm = np.linalg.norm(result.draws_nm[:, :, a] - result.draws_nm[:, :, b], axis=-1)
        posterior["distance_nm"] = (*_DRAW, "pair"), apart_nm
        posterior["pair"] = [f"{d.spin_a}-{d.spin_b}" for d in result.distances]
    fit["best_nm"], fit["evidence"] = (_SPIN, result.best_nm), ("spin", result.evidence)
    fit["r_hat"], fit["ess"] = (_SPIN, result.r_hat), (_SPIN, result.ess)
    if result.budget_nm:
        fit["budget_nm"] = ("source", "pair"), np.array([*result.budget_nm.values()])
        fit["source"] = list(result.budget_nm)
    xr.DataTree.from_dict(groups).to_netcdf(path, engine="h5netcdf")


def load_reconstruction(path: str | Path) -> Reconstruction:
    """Read a ``posterior.nc``, given its path or its folder."""
    path = Path(path) / "posterior.nc" if Path(path).is_dir() else Path(path)
    with naming(path):
        check_file(path)
        with damaged("netCDF"), xr.open_datatree(path, engine="h5netcdf") as tree:
            return _read(tree)


def _read_map(tree: xr.DataTree) -> MapResult:
    posterior, observed, fit = (tree.children[name].dataset for name in _GROUPS)
    recorded, *source = json.loads(observed.attrs["source"])
    dk_aN_per_nm, x_nm, y_nm = (observed[name].values for name in ("dk_aN_per_nm", "x_nm", "y_nm"))
    corrections = json.loads(fit.attrs.get("corrections", "{}"))
    return MapResult(
        scan=Scan(dk_aN_per_nm, x_nm, y_nm, recorded and Experiment(**recorded), *source),
        experiment=Experiment(**json.loads(posterior.attrs["experiment"])),
        amplitude_draws=posterior["amplitude"].values,
        noise_draws_aN_per_nm=posterior["noise_aN_per_nm"].values,
        background_draws=posterior["background"].values,
        fit_aN_per_nm=fit["fit_aN_per_nm"].values,
        corrected_aN_per_nm=_optional(fit, "corrected_aN_per_nm"),
        corrections={name: Correction(*values) for name, values in corrections.items()},
    )


def _optional(group: xr.Dataset, name: str) -> Any:
    return group[name].values if name in group else None


def _read(tree: xr.DataTree) -> Reconstruction:
    about = tree.attrs
    if "spinlib_version" not in about or "posterior" not in tree.children:
        raise InputError("This is no posterior.nc of spinlib's. For a map, use load_scan.")
    check_format(about, "posterior", FORMAT_VERSION)
    posterior, fit = tree["posterior"].to_dataset(), tree["constant_data"].to_dataset()
    others = sorted(name for name in tree.children if name.startswith("map_"))
    budget = (
        zip(fit["source"].values, fit["budget_nm"].values, strict=True) if "source" in fit else []
    )
    return Reconstruction(
        **vars(_read_map(tree)),
        seed=int(about["seed"]),
        settings=json.loads(about["settings"]),
        draws_nm=posterior["spins_nm"].values,
        best_nm=fit["best_nm"].values,
        evidence=fit["evidence"].values,
        threshold=float(about["threshold"]),
        z_range_nm=(float(about["z_range_nm"][0]), float(about["z_range_nm"][1])),
        acceptance=float(about["acceptance"]),
        warnings=tuple(json.loads(about["warnings"])),
        other_maps=tuple(_read_map(tree.children[name]) for name in others),
        orientation_draws_deg=_optional(posterior, "orientation_deg"),
        budget_nm={str(source): values for source, values in budget},
        apparatus={k: (a, b) for k, (a, b) in json.loads(about.get("apparatus", "{}")).items()},
        diagnosis=Diagnosis(fit["r_hat"].values, fit["ess"].values) if "ess" in fit else None,
    )
