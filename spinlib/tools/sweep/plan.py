"""Check a sweep and list its runs, before any of them starts.

The arguments override a YAML sweep, which overrides an instrument's TOML file. Each name and value
is checked against the notebook's parameters. There is then one run for each point of the grid and
each repeat. A run's id is a hash of its values, so it is the same in any grid.
"""

import itertools
import json
import math
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any, NotRequired, TypedDict

from spinlib.errors import InputError, check_integer, check_number, check_seed, unknown_name, warn
from spinlib.experiment import TUNED, Experiment
from spinlib.lab.files.config import read_settings
from spinlib.tools.sweep import MAX_RUNS, sources
from spinlib.tools.sweep.axes import Axis, axis_size, read_axis
from spinlib.tools.sweep.inputs import Inputs, expanded_axis, patterns_in
from spinlib.tools.sweep.notebook import Notebook, Parameter, read_notebook
from spinlib.tools.sweep.values import as_type, digest, is_none, show_value

_SHORTEST_TIMEOUT_S = 0.01
_TOO_MANY_TO_SPELL_OUT = 10**24  # a count of runs from here on is shown with an exponent

# Stored sweeps hold their runs' ids and seeds, so these three must never change.
_ID_LENGTH = 16  # hexadecimal digits
_SEED_COUNT = 2**32  # every generator accepts such a seed, and a spreadsheet does not round it
# The stride is odd, so no two repeats share a seed, and large, so a notebook may use seed + 1 too.
_SEED_STRIDE = 0x9E3779B1


class Run(TypedDict):
    """One run of the notebook, as ``sweep.json`` lists it."""

    id: str
    parameters: dict[str, Any]
    repeat: NotRequired[int]


@dataclass(frozen=True)
class SweepPlan:
    """A checked sweep."""

    notebook: Notebook
    title: str
    grid: dict[str, list[Any]]
    runs: list[Run]
    seed: int | None  # the root from which the seeds of repeats derive; None without repeats
    timeout_s: float | None
    plot: list[str]  # the results to plot; if empty, the report chooses
    inputs: Inputs
    patterns: dict[str, list[str]]  # for each swept parameter, any that chose its files
    figures: bool  # whether each run's notebook is to keep its figures and exercises


def plan_sweep(
    source: str | Path,
    *,
    config: str | Path | None = None,
    grid: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    repeats: int | None = None,
    seed: int | None = None,
    timeout_s: float | None = None,
    max_runs: int = MAX_RUNS,
    figures: bool = False,
) -> SweepPlan:
    """Check a sweep without running it. Arguments override what a YAML file says.

    Args:
        source: A notebook or a YAML sweep, by its path or its name in the book.
        config: A YAML sweep for the notebook `source`, or an instrument's TOML file.
        grid: Values by parameter: a sequence, or ``{"linear" or "log": [start, stop, count]}``.
        fixed: Values that every run gets.
        repeats: Runs at each point, each with its own ``seed``.
        seed: The notebook's ``seed``; with `repeats`, the one from which theirs derive.
        timeout_s: The longest that a run may take.
        max_runs: A larger sweep is refused.
        figures: Draw every run's figures, which takes several times as long.
    """
    is_toml = config is not None and Path(config).suffix.lower() == ".toml"
    notebook, settings = _read_sources(source, None if is_toml else config)

    given = _GivenValues()
    given.override(settings.get("grid"), settings.get("set"), settings.get("seed"))
    given.override(grid, fixed, seed)
    _check_names(notebook, given)
    if config is not None and is_toml:
        given.fixed = _from_instrument(notebook, sources.find_source(config), given) | given.fixed

    axes = {name: expanded_axis(name, axis) for name, axis in given.swept.items()}
    repeats = _checked_repeats(settings.get("repeats") if repeats is None else repeats)
    timeout_s = _checked_timeout(settings.get("timeout_s") if timeout_s is None else timeout_s)

    # The size is checked before the values, since checking those spells out each range.
    _refuse_overwritten(notebook, [*axes, *given.fixed], repeats)
    _warn_of_derived(notebook, [*axes, *given.fixed])
    _check_size(axes, repeats, check_integer("max_runs", max_runs, low=1))
    checked_grid = {name: _checked_values(notebook, name, axis) for name, axis in axes.items()}
    checked_fixed = {}
    for name, value in given.fixed.items():
        checked_fixed[name] = _checked_values(notebook, name, [value])[0]

    if repeats is None:
        root_seed = None
        runs = [_single_run(point) for point in _points(checked_grid, checked_fixed)]
    else:
        root_seed = _root_seed(notebook, checked_grid, checked_fixed)
        checked_fixed.pop("seed", None)
        runs = []
        for point in _points(checked_grid, checked_fixed):
            runs.extend(_repeated_run(point, root_seed, repeat) for repeat in range(repeats))

    plot = []
    if "plot" in settings:
        plot = [str(name) for name in read_axis("plot", settings["plot"])]

    return SweepPlan(
        notebook=notebook,
        title=str(settings.get("title", f"Sweep of {notebook.path.stem}")),
        grid=checked_grid,
        runs=runs,
        seed=root_seed,
        timeout_s=timeout_s,
        plot=plot,
        inputs=Inputs(sources.working_folder(notebook.path)),
        patterns={name: patterns_in(name, axis) for name, axis in given.swept.items()},
        figures=figures,
    )


def other_settings(plan: SweepPlan) -> dict[str, Any]:
    """The values of the parameters that the sweep does not give, where all runs share them."""
    given = plan.runs[0]["parameters"]
    if "parameter_file" in plan.grid:
        return {}

    parameters = plan.notebook.parameters
    settings = {name: one.default for name, one in parameters.items() if one.is_used}
    path = plan.inputs.located(given, None).get("parameter_file")
    if path:
        with suppress(InputError), warnings.catch_warnings(action="ignore"):  # The runs say so.
            from_file = read_settings(path)
            settings |= {name: from_file[name] for name in settings if name in from_file}

    # What is tuned is not as its default says.
    for tune in plan.grid.get("tune", [given.get("tune", settings.get("tune"))]):
        settings.pop(TUNED.get(str(tune)) or "", None)

    plain = int | float | str | list | tuple
    known = {name: value for name, value in settings.items() if isinstance(value, plain)}
    shared = {name: value for name, value in known.items() if name not in given and value != ""}
    return json.loads(json.dumps(shared, default=str, skipkeys=True))


def _read_sources(source: str | Path, config: str | Path | None) -> tuple[Notebook, dict[str, Any]]:
    """The notebook to run, and the settings from a YAML file, if there is one."""
    path = sources.find_source(source)
    if path.suffix.lower() not in sources.YAML_SUFFIXES:
        settings = {}
        if config is not None:
            settings = sources.read_sweep_file(sources.find_source(config))
        return read_notebook(path), settings

    if config is not None:
        raise InputError(f"{source} is a YAML sweep already. With it, --config takes a .toml.")
    settings = sources.read_sweep_file(path)
    if "notebook" not in settings:
        raise InputError(f"{path} names no notebook. Add a line such as 'notebook: 02_bloch'.")
    notebook_path = sources.find_source(str(settings["notebook"]), beside=path.parent)
    return read_notebook(notebook_path), settings


@dataclass
class _GivenValues:
    """What the user gave for each parameter, not yet checked. No name is both swept and fixed."""

    swept: dict[str, Any] = field(default_factory=dict)
    fixed: dict[str, Any] = field(default_factory=dict)

    def override(self, grid: object, fixed: object, seed: object) -> None:
        """Apply further settings. They may fix a name that was swept, or the other way round."""
        if not (isinstance(grid, Mapping | None) and isinstance(fixed, Mapping | None)):
            raise InputError(
                'grid and fixed are mappings by name, such as {"burst_us": [0.4, 0.8]}.'
            )
        to_sweep = list(grid.items()) if grid else []
        to_fix = list(fixed.items()) if fixed else []
        if seed is not None:
            to_fix.append(("seed", seed))

        names = [name for name, _ in to_sweep + to_fix]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"{name} is given twice. Either sweep it or set it, once.")

        for name, axis in to_sweep:
            self.swept[name] = axis
            self.fixed.pop(name, None)
        for name, value in to_fix:
            self.fixed[name] = value
            self.swept.pop(name, None)


def _checked_repeats(given: object) -> int | None:
    if given is None:
        return None
    return check_integer("repeats", as_type("repeats", given, int), low=1)


def _checked_timeout(given: object) -> float | None:
    if given is None:
        return None
    return check_number("timeout", as_type("timeout", given, float), low=_SHORTEST_TIMEOUT_S)


def _from_instrument(notebook: Notebook, path: Path, given: _GivenValues) -> dict[str, Any]:
    """The values that a TOML file adds to those given. They travel with each run, and not the file.

    One file serves every notebook, so it may hold names that this one lacks.
    """
    names = [*given.swept, *given.fixed]
    settings = read_settings(path)
    if TUNED[settings.get("tune", "neither")] in names:
        del settings["tune"]
    if "tune" in names:  # which then sets the field or the frequency, if any of its values does
        tunes = given.swept.get("tune", [given.fixed.get("tune")])
        for tune in read_axis("tune", tunes):
            settings.pop(TUNED.get(str(tune)) or "", None)

    lacking = [name for name in settings if name not in notebook.parameters]
    if lacking:
        warn(
            f"{notebook.path.name} does not take {', '.join(lacking)}, so its runs are made "
            f"without those lines of {path.name}. To use them, add them to its parameters cell."
        )
    return {name: value for name, value in settings.items() if name not in names + lacking}


def _check_names(notebook: Notebook, given: _GivenValues) -> None:
    """Refuse a name that the notebook lacks, and a sweep over one that it does not use."""
    for name in [*given.swept, *given.fixed]:
        if name not in notebook.parameters:
            error = unknown_name("parameter", str(name), notebook.parameters)
            raise InputError(f"{notebook.path.name}: {error}")

    if "figure_folder" in [*given.swept, *given.fixed]:
        raise InputError("Runs would share a figure_folder. Save one's with spinlib redraw.")

    for name in given.swept:
        if not notebook.parameters[name].is_used:
            raise InputError(
                f"{notebook.path.name} does not use {name}, so every run would be the same. "
                "Sweep a chapter that does."
            )


def _refuse_overwritten(notebook: Notebook, names: list[str], repeats: int | None) -> None:
    """Refuse a value that the notebook would replace, while its row went on showing it."""
    for name in names if repeats is None else [*names, "seed"]:
        if name in notebook.overwritten:
            raise InputError(
                f"Cell {notebook.overwritten[name]} of {notebook.path.name} sets {name} again, "
                "which would undo the sweep's value. Set it only in the first cell that is tagged "
                "'parameters'."
            )


def _warn_of_derived(notebook: Notebook, names: list[str]) -> None:
    """papermill assigns the given values in a new cell, after the parameters cell has run."""
    for name, parameter in notebook.parameters.items():
        given_origins = sorted(parameter.derived_from.intersection(names))
        if given_origins and name not in names:
            warn(
                f"{name} is computed from {', '.join(given_origins)} inside the parameters cell, "
                "so it keeps its default in every run. Move that line to the next cell."
            )


def _check_size(axes: dict[str, Axis], repeats: int | None, max_runs: int) -> None:
    """Refuse a sweep of nothing, and one of more than `max_runs` runs."""
    sizes = [(name, axis_size(axis)) for name, axis in axes.items()]
    if repeats is not None:
        sizes.append(("repeats", repeats))
    if not sizes:
        raise InputError("Nothing to sweep. Give --grid NAME=V1,V2, --repeats N or a YAML file.")

    total = math.prod(size for _, size in sizes)
    if total <= max_runs:
        return

    # A Decimal can show a count that is too large for a float.
    shown = f"{total:,}" if total < _TOO_MANY_TO_SPELL_OUT else f"{Decimal(total):.1e}"
    factors = " × ".join(f"{size} {name}" for name, size in sizes)
    raise InputError(
        f"This sweep has {shown} runs ({factors}); the limit is {max_runs:,}. "
        "Use fewer values, or raise the limit with --max-runs."
    )


def _checked_values(notebook: Notebook, name: str, given: Iterable[Any]) -> list[Any]:
    """The `given` values, each in the type of the parameter `name`.

    A wrong type, an unknown choice or a value given twice is refused. A number out of range only
    draws a warning, because the runs at the other points can still be made.
    """
    parameter = notebook.parameters[name]
    values = []
    digests = set()
    range_errors = []
    for item in given:
        value = _typed(name, item, parameter)

        if parameter.in_experiment:
            try:
                Experiment.check(name, value)
            except InputError as error:
                if isinstance(value, str):
                    raise
                range_errors.append(error)

        value_digest = digest(value)
        if value_digest in digests:
            raise InputError(f"The grid has {name}={show_value(value)} twice. Use --repeats.")
        digests.add(value_digest)
        values.append(value)

    if range_errors:
        warn(f"{range_errors[0]} Expect the runs with such a value to fail.")
    return values


def _typed(name: str, value: Any, parameter: Parameter) -> Any:
    """`as_type`, with a hint for the user who wrote a default of 1 and meant 1.0."""
    if parameter.may_be_none and is_none(value):
        return None

    # A mapping whose default has only text for keys gets text for keys.
    keys = parameter.default if isinstance(parameter.default, dict) else ()
    if isinstance(value, Mapping) and keys and all(isinstance(key, str) for key in keys):
        value = {str(key) if isinstance(key, str) else key: item for key, item in value.items()}

    try:
        return as_type(name, value, parameter.kind)
    except InputError as error:
        is_own_integer = parameter.kind is int and not parameter.in_experiment
        if is_own_integer and "whole" in str(error):
            hint = f"If it may be a fraction, give {name} a default such as 1.0 in the notebook."
            raise InputError(f"{error} {hint}") from None
        raise


def _root_seed(notebook: Notebook, grid: dict[str, list[Any]], fixed: dict[str, Any]) -> int:
    """The seed from which those of the repeats derive: the one given, or else the notebook's."""
    if "seed" not in notebook.parameters:
        raise InputError(
            f"Repeats differ by their seed, and {notebook.path.name} takes none. "
            "Add 'seed = 0' to its parameters cell, and draw its random numbers from that."
        )
    if "seed" in grid:
        raise InputError("Repeats choose their own seeds. Drop --repeats or the grid of seeds.")

    seed = fixed.get("seed", notebook.parameters["seed"].default)
    return check_seed(0 if seed is None else seed)


def _points(grid: dict[str, list[Any]], fixed: dict[str, Any]) -> list[dict[str, Any]]:
    """Every combination of the grid's values, each with the `fixed` values added."""
    combinations = itertools.product(*grid.values())
    return [dict(zip(grid, values, strict=True)) | fixed for values in combinations]


def _single_run(point: dict[str, Any]) -> Run:
    run_id = digest({"parameters": point})[:_ID_LENGTH]
    return Run(id=run_id, parameters=point)


def _repeated_run(point: dict[str, Any], root_seed: int, repeat: int) -> Run:
    """One of the repeats at `point`, with a seed of its own that no other point affects."""
    first_seed = int(digest([root_seed, point]), 16)
    seed = (first_seed + repeat * _SEED_STRIDE) % _SEED_COUNT

    parameters = point | {"seed": seed}
    run_id = digest({"parameters": parameters, "repeat": repeat})[:_ID_LENGTH]
    return Run(id=run_id, parameters=parameters, repeat=repeat)
