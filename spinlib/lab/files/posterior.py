"""``posterior.nc``: a whole reconstruction, in the groups that ArviZ expects.

Each format only adds to the last, so one reader serves them all. A further map has a group `map_N`,
with three groups like the first's. A campaign's two tables are in the group `campaign`.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spinlib import __version__
from spinlib.errors import InputError
from spinlib.experiment import Experiment
from spinlib.lab.files.maps.dataset import for_each_reading, from_dataset, places_of, to_group
from spinlib.lab.files.netcdf_groups import Group, Variable, write_groups
from spinlib.lab.files.refusals import check_file, check_format, damaged, naming
from spinlib.lab.result import Correction, Log, MapResult, Reconstruction, Rival, TipFinding
from spinlib.lab.sampling.diagnosis import Diagnosis, diagnose

FORMAT_VERSION = 7
_MAX_SPINS_WITH_DISTANCES = 10  # The draws of more pairs would dwarf the rest of the file.

_DRAW = ("chain", "draw")
_SPIN = ("spin", "axis")
_TERMS = ["offset_aN_per_nm", "x_slope_aN_per_nm2", "y_slope_aN_per_nm2"]
_SCAN_FIELDS = ("seed", "title", "swing_deg", "lines_along", "travel", "simulated")
_LOG_TABLES = ("batches", "readings")


class _Place(NamedTuple):
    """Where an array of a result is stored. With no dimensions, it has those of its scan."""

    group: str
    name: str
    dimensions: tuple[str, ...] = ()


_OF_EACH_MAP = {
    "amplitude_draws": _Place("posterior", "amplitude", _DRAW),
    "noise_draws_aN_per_nm": _Place("posterior", "noise_aN_per_nm", _DRAW),
    "background_draws": _Place("posterior", "background", (*_DRAW, "term")),
    "fit_aN_per_nm": _Place("constant_data", "fit_aN_per_nm"),
    "corrected_aN_per_nm": _Place("constant_data", "corrected_aN_per_nm"),
    "pixel_noise_aN_per_nm": _Place("constant_data", "pixel_noise_aN_per_nm"),
}
_OF_THE_SPINS = {
    "draws_nm": _Place("posterior", "spins_nm", (*_DRAW, *_SPIN)),
    "orientation_draws_deg": _Place("posterior", "orientation_deg", (*_DRAW, "spin", "angle")),
    "best_nm": _Place("constant_data", "best_nm", _SPIN),
    "evidence": _Place("constant_data", "evidence", ("spin",)),
}


# Writing


def write_posterior(result: Reconstruction, path: Path) -> None:
    """The draws, the scans, the fits, and the parameters, seed and version that made them."""
    provenance = _provenance(result)
    groups = {"/": Group(attributes=provenance), **_groups_of(result)}
    groups["posterior"].attributes |= provenance
    _add_spins(result, groups)

    for number, one in enumerate(result.other_maps, 2):
        groups |= {f"map_{number}/{name}": group for name, group in _groups_of(one).items()}

    if result.campaign:
        groups["campaign"] = Group(attributes={"ending": result.campaign.ending})
        for name in _LOG_TABLES:
            table = getattr(result.campaign, name)
            columns = {column: Variable(("row",), values) for column, values in table.items()}
            groups[f"campaign/{name}"] = Group(columns)
    write_groups(path, groups)


def _provenance(result: Reconstruction) -> dict[str, Any]:
    rivals = [[spins_nm.tolist(), probability] for spins_nm, probability in result.rivals]
    return {
        "format_version": FORMAT_VERSION,
        "spinlib_version": __version__,
        "seed": result.seed,
        "experiment": json.dumps(result.experiment.to_dict()),
        "settings": json.dumps(result.settings),
        "warnings": json.dumps(result.warnings),
        "reading_warnings": json.dumps(result.reading_warnings),
        "apparatus": json.dumps(result.apparatus),
        "roughness": json.dumps(result.roughness),
        "tip": json.dumps(result.tip),
        "widening": result.widening,
        "rivals": json.dumps(rivals),
        "threshold": result.threshold,
        "z_range_nm": list(result.z_range_nm),
        "acceptance": result.acceptance,
    }


def _groups_of(one: MapResult) -> dict[str, Group]:
    scan = one.scan
    recorded = scan.experiment.to_dict() if scan.experiment else None
    observed = to_group(scan)
    observed.attributes["source"] = json.dumps(
        [recorded, *(getattr(scan, name) for name in _SCAN_FIELDS)]
    )

    chains, draws = one.amplitude_draws.shape
    posterior = Group(attributes={"experiment": json.dumps(one.experiment.to_dict())})
    posterior.add_axis("chain", np.arange(chains))
    posterior.add_axis("draw", np.arange(draws))
    posterior.add_axis("term", _TERMS)

    fit = Group(places_of(scan), {"corrections": json.dumps(one.corrections)})
    groups = {"posterior": posterior, "observed_data": observed, "constant_data": fit}
    _put(one, _OF_EACH_MAP, groups)
    return groups


def _put(one: MapResult, places: Mapping[str, _Place], groups: dict[str, Group]) -> None:
    for field, (group, name, dimensions) in places.items():
        values = getattr(one, field)
        if values is None:
            continue
        if dimensions:
            groups[group].variables[name] = Variable(dimensions, values)
        else:
            groups[group].variables[name] = for_each_reading(one.scan, values)


def _add_spins(result: Reconstruction, groups: dict[str, Group]) -> None:
    posterior = groups["posterior"]
    fit = groups["constant_data"]
    for group in (posterior, fit):
        group.add_axis("spin", np.arange(1, result.n_spins + 1))
        group.add_axis("axis", ["x", "y", "z"])
    _put(result, _OF_THE_SPINS, groups)
    if result.orientation_draws_deg is not None:
        posterior.add_axis("angle", ["theta", "phi"][: result.orientation_draws_deg.shape[-1]])

    if 2 <= result.n_spins <= _MAX_SPINS_WITH_DISTANCES:
        a, b = np.triu_indices(result.n_spins, 1)
        apart_nm = np.linalg.norm(result.draws_nm[:, :, a] - result.draws_nm[:, :, b], axis=-1)
        posterior.variables["distance_nm"] = Variable((*_DRAW, "pair"), apart_nm)
        posterior.add_axis("pair", [f"{pair.spin_a}-{pair.spin_b}" for pair in result.distances])

    fit.variables["r_hat"] = Variable(_SPIN, result.r_hat)
    fit.variables["ess"] = Variable(_SPIN, result.ess)
    if result.budget_nm:
        budget_nm = np.array(list(result.budget_nm.values()))
        fit.variables["budget_nm"] = Variable(("source", "pair"), budget_nm)
        fit.add_axis("source", list(result.budget_nm))


# Reading


def read_posterior(path: Path) -> Reconstruction:
    """Of any format up to this one."""
    import xarray as xr  # It is slow to load, and writing does without it.

    with naming(path):
        check_file(path)
        with damaged("netCDF"), xr.open_datatree(path, engine="h5netcdf") as tree:
            return _read(tree)


def _read(tree: Any) -> Reconstruction:
    about = tree.attrs
    if "spinlib_version" not in about or "posterior" not in tree.children:
        raise InputError("This is no posterior.nc of spinlib's. For a map, use load_scan.")
    check_format(about, "posterior", FORMAT_VERSION)

    spins = _get(_OF_THE_SPINS, tree)
    fit = _arrays_in(tree["constant_data"])
    sources = map(str, fit.get("source", []))
    others = sorted(name for name in tree.children if name.startswith("map_"))
    apparatus = json.loads(about.get("apparatus", "{}"))
    tip = json.loads(about.get("tip", "{}"))
    rivals = json.loads(about.get("rivals", "[]"))

    return Reconstruction(
        **vars(_read_map(tree)),
        **spins,
        seed=int(about["seed"]),
        settings=json.loads(about["settings"]),
        threshold=float(about["threshold"]),
        z_range_nm=tuple(about["z_range_nm"].tolist()),
        acceptance=float(about["acceptance"]),
        warnings=tuple(json.loads(about["warnings"])),
        reading_warnings=tuple(json.loads(about.get("reading_warnings", "[]"))),
        other_maps=tuple(_read_map(tree[name]) for name in others),
        rivals=tuple(Rival(np.reshape(spins_nm, (-1, 3)), chance) for spins_nm, chance in rivals),
        budget_nm=dict(zip(sources, fit.get("budget_nm", []), strict=True)),
        apparatus={name: (change, sd) for name, (change, sd) in apparatus.items()},
        roughness=json.loads(about.get("roughness", "{}")),
        tip={name: TipFinding(*values) for name, values in tip.items()},
        widening=float(about.get("widening", 1)),
        diagnosis=Diagnosis(fit["r_hat"], fit["ess"])
        if "ess" in fit
        else diagnose(spins["draws_nm"]),
        campaign=_read_log(tree["campaign"]) if "campaign" in tree.children else None,
    )


def _read_map(tree: Any) -> MapResult:
    observed = tree["observed_data"]
    recorded, *source = json.loads(observed.attrs["source"])
    fields = dict(zip(_SCAN_FIELDS, source, strict=False))  # The first formats have fewer.
    fields.setdefault("simulated", fields.get("seed") is not None)
    corrections = json.loads(tree["constant_data"].attrs.get("corrections", "{}"))
    return MapResult(
        scan=from_dataset(observed, experiment=recorded and Experiment(**recorded), **fields),
        experiment=Experiment(**json.loads(tree["posterior"].attrs["experiment"])),
        corrections={name: Correction(*values) for name, values in corrections.items()},
        **_get(_OF_EACH_MAP, tree),
    )


def _read_log(tree: Any) -> Log:
    return Log(tree.attrs["ending"], *(_arrays_in(tree[name]) for name in _LOG_TABLES))


def _get(places: Mapping[str, _Place], tree: Any) -> dict[str, Any]:
    stored = {field: tree[place.group].get(place.name) for field, place in places.items()}
    return {field: None if array is None else array.values for field, array in stored.items()}


def _arrays_in(group: Any) -> dict[str, Any]:
    return {name: array.values for name, array in group.variables.items()}
