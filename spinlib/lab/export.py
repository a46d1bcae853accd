"""A reconstruction as a folder of files, and back from the one of them that holds it whole.

That is ``posterior.nc``, in the groups that ArviZ expects. Each format only adds to the last, so
one reader serves them all. A further map has a group `map_N`, with three groups like the first's.
A campaign's two tables are in the group `campaign`.
"""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spinlib import __version__
from spinlib.errors import InputError
from spinlib.experiment import Experiment, Scan
from spinlib.lab.files.refusals import check_file, check_format, damaged, naming
from spinlib.lab.files.structures.pdb import pdb_text
from spinlib.lab.files.writing import atomic_path, check_output, csv_text
from spinlib.lab.result import Correction, Distance, Log, MapResult, Reconstruction
from spinlib.lab.sampling.chains import Diagnosis, diagnose

_TEXTS = ("spins.csv", "distances.csv", "spins.pdb", "parameters.toml", "report.html")
FILES = ("posterior.nc", *_TEXTS)
_DECIMALS = 7
FORMAT_VERSION = 4
_MAX_SPINS_WITH_DISTANCES = 10  # the draws of more pairs would dwarf the rest of the file
_GROUPS = ("posterior", "observed_data", "constant_data")
_DRAW, _MAP, _SPIN = ("chain", "draw"), ("y_nm", "x_nm"), ("spin", "axis")
_TERMS = ["offset_aN_per_nm", "x_slope_aN_per_nm2", "y_slope_aN_per_nm2"]
# For each array of a result: its group, its name there, and its dimensions.
_OF_EACH_MAP = {
    "amplitude_draws": ("posterior", "amplitude", _DRAW),
    "noise_draws_aN_per_nm": ("posterior", "noise_aN_per_nm", _DRAW),
    "background_draws": ("posterior", "background", (*_DRAW, "term")),
    "fit_aN_per_nm": ("constant_data", "fit_aN_per_nm", _MAP),
    "corrected_aN_per_nm": ("constant_data", "corrected_aN_per_nm", _MAP),
    "pixel_noise_aN_per_nm": ("constant_data", "pixel_noise_aN_per_nm", _MAP),
}
_OF_THE_SPINS = {
    "draws_nm": ("posterior", "spins_nm", (*_DRAW, *_SPIN)),
    "orientation_draws_deg": ("posterior", "orientation_deg", (*_DRAW, "spin", "angle")),
    "best_nm": ("constant_data", "best_nm", _SPIN),
    "evidence": ("constant_data", "evidence", ("spin",)),
}
_AS_JSON = ("settings", "warnings", "apparatus")


def check_folder(folder: str | Path, overwrite: bool = False) -> None:
    """Refuse, before any long work, a folder that `save_reconstruction` would refuse."""
    for name in FILES:
        check_output(Path(folder, name).absolute(), overwrite)


def _spins_csv(result: Reconstruction) -> str:
    """Real labels add the angles that they have."""
    header = ["x_nm", "y_nm", "z_nm", "sd_x_nm", "sd_y_nm", "sd_z_nm"]
    drawn_deg = result.orientation_draws_deg
    count = 0 if drawn_deg is None else drawn_deg.shape[-1]
    names = ["theta_deg", "phi_deg"][:count]
    angles_deg = result.orientations_deg[:, :count], result.orientation_sd_deg[:, :count]
    rows = np.hstack([result.spins_nm, result.sd_nm, *angles_deg]).round(_DECIMALS)
    return csv_text([*header, *names, *(f"sd_{name}" for name in names)], rows.tolist())


def _distances_csv(result: Reconstruction) -> str:
    """The budget follows, if there is more in it than noise."""
    budget_nm = result.budget_nm if sum(sds.any() for sds in result.budget_nm.values()) > 1 else {}
    rows = (
        [round(value, _DECIMALS) for value in (*pair, *map(float, shares_nm))]
        for pair, *shares_nm in zip(result.distances, *budget_nm.values(), strict=True)
    )
    return csv_text([*Distance._fields, *(f"sd_from_{source}_nm" for source in budget_nm)], rows)


def _parameters_toml(result: Reconstruction, made_by: str) -> str:
    """The first map's, with what the others change in comments."""
    first = result.experiment.to_dict()
    comments = [made_by, *(f"{name} = {value}" for name, value in result.settings.items())]
    for number, one in enumerate(result.other_maps, 2):
        changes = one.experiment.to_dict().items() - first.items()
        comments += [f"map {number}: {k} = {json.dumps(value)}" for k, value in sorted(changes)]
    lines = [f"{k} = {json.dumps(value)}" for k, value in (first | {"seed": result.seed}).items()]
    return "".join(f"{line}\n" for line in [*(f"# {comment}" for comment in comments), *lines])


def save_reconstruction(
    result: Reconstruction, folder: str | Path, *, overwrite: bool = False, source: str = ""
) -> None:
    """Write `FILES`. None replaces an older one until all are ready. `source` names the map."""
    from spinlib.lab.report import report_html  # Matplotlib, which a reader need not wait for

    if not isinstance(result, Reconstruction):
        raise InputError("save_reconstruction takes the result of reconstruct, and then a folder.")
    check_folder(folder, overwrite)
    made_by = f"spinlib {__version__}, seed {result.seed}"
    remarks = [made_by, result.assumptions, *result.warnings]
    texts = {
        "spins.csv": _spins_csv(result),
        "distances.csv": _distances_csv(result),
        "spins.pdb": pdb_text(result.spins_nm, result.sd_nm, remarks),
        "parameters.toml": _parameters_toml(result, made_by),
        "report.html": report_html(result, source),
    }
    with ExitStack() as stack:
        scratch = {name: stack.enter_context(atomic_path(Path(folder, name))) for name in FILES}
        write_posterior(result, scratch["posterior.nc"])
        for name, text in texts.items():
            scratch[name].write_text(text, encoding="utf-8", errors="replace", newline="")


def _put(one: MapResult, places: Mapping[str, Any], groups: dict[str, xr.Dataset]) -> None:
    for field, (group, name, dimensions) in places.items():
        if (values := getattr(one, field)) is not None:
            groups[group][name] = dimensions, values


def _get(places: Mapping[str, Any], tree: xr.DataTree) -> dict[str, Any]:
    stored = {field: tree[group].get(name) for field, (group, name, _) in places.items()}
    return {field: None if array is None else array.values for field, array in stored.items()}


def _groups_of(one: MapResult) -> dict[str, xr.Dataset]:
    scan, (chains, draws) = one.scan, one.amplitude_draws.shape
    grid, recorded = {"x_nm": scan.x_nm, "y_nm": scan.y_nm}, scan.experiment
    source = recorded and recorded.to_dict(), scan.seed, scan.title, scan.swing_deg
    source_json = json.dumps([*source, scan.lines_along, scan.travel])
    counts = {"chain": np.arange(chains), "draw": np.arange(draws), "term": _TERMS}
    posterior = xr.Dataset({}, counts, {"experiment": json.dumps(one.experiment.to_dict())})
    seen = xr.Dataset({"dk_aN_per_nm": (_MAP, scan.dk_aN_per_nm)}, grid, {"source": source_json})
    fit = xr.Dataset({}, grid, {"corrections": json.dumps(one.corrections)})
    _put(one, _OF_EACH_MAP, groups := dict(zip(_GROUPS, (posterior, seen, fit), strict=True)))
    return groups


def write_posterior(result: Reconstruction, path: Path) -> None:
    """The draws, the scans, the fits, and the parameters, seed and version that made them."""
    provenance: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "spinlib_version": __version__,
        "seed": result.seed,
        "experiment": json.dumps(result.experiment.to_dict()),
        **{name: json.dumps(getattr(result, name)) for name in _AS_JSON},
        "threshold": result.threshold,
        "z_range_nm": list(result.z_range_nm),
        "acceptance": result.acceptance,
    }
    groups = {"/": xr.Dataset(attrs=provenance)}
    for number, one in enumerate(result.maps, 1):
        for name, group in _groups_of(one).items():
            groups[f"map_{number}/{name}" if number > 1 else name] = group
    posterior, fit = groups["posterior"], groups["constant_data"]
    posterior.attrs |= provenance
    for group in (posterior, fit):
        group.coords.update({"spin": np.arange(1, result.n_spins + 1), "axis": ["x", "y", "z"]})
    _put(result, _OF_THE_SPINS, groups)
    if (angles_deg := result.orientation_draws_deg) is not None:
        posterior["angle"] = ["theta", "phi"][: angles_deg.shape[-1]]
    if 2 <= result.n_spins <= _MAX_SPINS_WITH_DISTANCES:
        a, b = np.triu_indices(result.n_spins, 1)
        apart_nm = np.linalg.norm(result.draws_nm[:, :, a] - result.draws_nm[:, :, b], axis=-1)
        posterior["distance_nm"] = (*_DRAW, "pair"), apart_nm
        posterior["pair"] = [f"{d.spin_a}-{d.spin_b}" for d in result.distances]
    fit["r_hat"], fit["ess"] = (_SPIN, result.r_hat), (_SPIN, result.ess)
    if result.budget_nm:
        fit["budget_nm"] = ("source", "pair"), np.array([*result.budget_nm.values()])
        fit["source"] = list(result.budget_nm)
    if log := result.campaign:
        groups["campaign"] = xr.Dataset(attrs={"ending": log.ending})
        for name, table in zip(Log._fields[1:], log[1:], strict=True):
            groups[f"campaign/{name}"] = xr.Dataset({k: ("row", v) for k, v in table.items()})
    xr.DataTree.from_dict(groups).to_netcdf(path, engine="h5netcdf")


def load_reconstruction(path: str | Path) -> Reconstruction:
    """Read a ``posterior.nc``, given its path or its folder."""
    path = Path(path) / "posterior.nc" if Path(path).is_dir() else Path(path)
    with naming(path):
        check_file(path)
        with damaged("netCDF"), xr.open_datatree(path, engine="h5netcdf") as tree:
            return _read(tree)


def _read_map(tree: Any) -> MapResult:
    posterior, seen, fit = (tree[name] for name in _GROUPS)
    recorded, *source = json.loads(seen.attrs["source"])
    dk_aN_per_nm, x_nm, y_nm = (seen[name].values for name in ("dk_aN_per_nm", "x_nm", "y_nm"))
    corrections = json.loads(fit.attrs.get("corrections", "{}"))
    return MapResult(
        scan=Scan(dk_aN_per_nm, x_nm, y_nm, recorded and Experiment(**recorded), *source),
        experiment=Experiment(**json.loads(posterior.attrs["experiment"])),
        corrections={name: Correction(*values) for name, values in corrections.items()},
        **_get(_OF_EACH_MAP, tree),
    )


def _read_log(tree: Any) -> Log:
    tables = ({k: v.values for k, v in tree[name].variables.items()} for name in Log._fields[1:])
    return Log(tree.attrs["ending"], *tables)


def _read(tree: Any) -> Reconstruction:
    about = tree.attrs
    if "spinlib_version" not in about or "posterior" not in tree.children:
        raise InputError("This is no posterior.nc of spinlib's. For a map, use load_scan.")
    check_format(about, "posterior", FORMAT_VERSION)
    fit = {name: array.values for name, array in tree["constant_data"].variables.items()}
    spins = _get(_OF_THE_SPINS, tree)
    stored = Diagnosis(fit["r_hat"], fit["ess"]) if "ess" in fit else None
    others = sorted(name for name in tree.children if name.startswith("map_"))
    return Reconstruction(
        **vars(_read_map(tree)),
        **spins,
        seed=int(about["seed"]),
        settings=json.loads(about["settings"]),
        threshold=float(about["threshold"]),
        z_range_nm=tuple(about["z_range_nm"].tolist()),
        acceptance=float(about["acceptance"]),
        warnings=tuple(json.loads(about["warnings"])),
        other_maps=tuple(_read_map(tree[name]) for name in others),
        budget_nm=dict(zip(map(str, fit.get("source", [])), fit.get("budget_nm", []), strict=True)),
        apparatus={k: (a, b) for k, (a, b) in json.loads(about.get("apparatus", "{}")).items()},
        diagnosis=stored or diagnose(spins["draws_nm"]),
        campaign=_read_log(tree["campaign"]) if "campaign" in tree.children else None,
    )
