"""Check a sweep and list its runs, before any of them starts."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from spinlib.errors import InputError, check_integer, check_number, check_seed, unknown_name, warn
from spinlib.experiment import Experiment
from spinlib.tools.sweep import MAX_RUNS, sources
from spinlib.tools.sweep.notebook import Notebook, read_notebook
from spinlib.tools.sweep.values import as_type, axis_size, digest, read_axis, show_value

Run = dict[str, Any]  # an "id", "parameters" and perhaps a "repeat"


@dataclass(frozen=True)
class SweepPlan:
    """A checked sweep."""

    notebook: Notebook
    title: str
    grid: dict[str, list[Any]]
    runs: list[Run]
    seed: int | None  # from which the seeds of repeats derive
    timeout_s: float | None
    plot: list[str]
    inputs: sources.Inputs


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
) -> SweepPlan:
    """Check a sweep without running it. Arguments override what a YAML file says.

    Args:
        source: A notebook or a YAML sweep, by its path or its name in the book.
        config: A YAML sweep, or a TOML file of parameters, to apply to the notebook `source`.
        grid: Values by parameter: a sequence, or ``{"linear" or "log": [start, stop, count]}``.
        fixed: Values that every run gets.
        repeats: Runs at each point, each with its own ``seed``.
        seed: The notebook's ``seed``; with `repeats`, the one from which theirs derive.
        timeout_s: The longest that a run may take.
        max_runs: A larger sweep is refused.
    """
    notebook, settings = _read_sources(source, config)
    axes, values = _override({}, {}, *map(settings.get, ("grid", "set", "seed")))
    axes, values = _override(axes, values, grid, fixed, seed)
    axes = {name: sources.expanded_axis(name, given) for name, given in axes.items()}
    if (repeats := settings.get("repeats") if repeats is None else repeats) is not None:
        repeats = check_integer("repeats", as_type("repeats", repeats, int), low=1)
    if (timeout_s := settings.get("timeout_s") if timeout_s is None else timeout_s) is not None:
        timeout_s = check_number("timeout", as_type("timeout", timeout_s, float), low=0.01)
    _check_names(notebook, [*axes, *values])
    _check_size(axes, repeats, check_integer("max_runs", max_runs, low=1))
    axes = {name: _checked(notebook, name, axis) for name, axis in axes.items()}
    values = {name: _checked(notebook, name, [value])[0] for name, value in values.items()}

    base_seed = None if repeats is None else _take_seed(notebook, axes, values)
    runs = []
    for combination in itertools.product(*axes.values()):
        point = dict(zip(axes, combination, strict=True)) | values
        for repeat in range(repeats or 1):
            run: Run = {"parameters": point}
            if base_seed is not None:
                seeded = point | {"seed": repeat_seed(base_seed, point, repeat)}
                run = {"parameters": seeded, "repeat": repeat}
            runs.append({"id": digest(run)[:16], **run})
    title = str(settings.get("title", f"Sweep of {notebook.path.stem}"))
    plot = [str(name) for name in read_axis("plot", settings["plot"])] if "plot" in settings else []
    inputs = sources.Inputs(sources.working_folder(notebook.path))
    return SweepPlan(notebook, title, axes, runs, base_seed, timeout_s, plot, inputs)


def _read_sources(source: str | Path, config: str | Path | None) -> tuple[Notebook, dict[str, Any]]:
    path = sources.find_source(source)
    if path.suffix.lower() not in sources.YAML_SUFFIXES:
        settings = {} if config is None else sources.read_sweep_file(sources.find_source(config))
        return read_notebook(path), settings
    if config is not None:
        raise InputError(f"{source} is a YAML sweep already. Give a notebook, or drop --config.")
    settings = sources.read_sweep_file(path)
    if "notebook" not in settings:
        raise InputError(f"{path} names no notebook. Add a line such as 'notebook: 02_bloch'.")
    return read_notebook(sources.find_source(str(settings["notebook"]), path.parent)), settings


def _override(
    axes: dict[str, Any], values: dict[str, Any], grid: Any, fixed: Any, seed: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Lay one layer of settings over another, where a name may pass from swept to fixed."""
    if not all(isinstance(given, Mapping | None) for given in (grid, fixed)):
        raise InputError('grid and fixed are mappings by name, such as {"burst_us": [0.4, 0.8]}.')
    grid, fixed, seeds = grid or {}, fixed or {}, {} if seed is None else {"seed": seed}
    names = [*grid, *fixed, *seeds]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{name} is given twice. Either sweep it or set it, once.")
    axes = {name: axis for name, axis in {**axes, **grid}.items() if name not in {*fixed, *seeds}}
    return axes, {name: v for name, v in {**values, **fixed, **seeds}.items() if name not in grid}


def _check_names(notebook: Notebook, names: list[str]) -> None:
    for name in names:
        if name not in notebook.parameters:
            error = unknown_name("parameter", str(name), notebook.parameters)
            raise InputError(f"{notebook.path.name}: {error}")
    for name, parameter in notebook.parameters.items():
        if name not in names and (inputs := sorted(parameter.derived_from & {*names})):
            warn(
                f"{name} is computed from {', '.join(inputs)} inside the parameters cell, so it "
                "keeps its default in every run. Move that line to the next cell."
            )


def _check_size(axes: dict[str, Any], repeats: int | None, max_runs: int) -> None:
    if not axes and repeats is None:
        raise InputError("Nothing to sweep. Give --grid NAME=V1,V2, --repeats N or a YAML file.")
    sizes = [(axis_size(axis), name) for name, axis in axes.items()]
    sizes += [(repeats, "repeats")] if repeats else []
    if (total := math.prod(size for size, _ in sizes)) > max_runs:
        shown = f"{total:,}" if total < 10**24 else f"{Decimal(total):.1e}"
        factors = " × ".join(f"{size} {name}" for size, name in sizes)
        raise InputError(
            f"This sweep has {shown} runs ({factors}); the limit is {max_runs:,}. "
            "Use fewer values, or raise the limit with --max-runs."
        )


def _checked(notebook: Notebook, name: str, given: Any) -> list[Any]:
    """A wrong type is refused. A number out of range only warns: the other points can run."""
    parameter = notebook.parameters[name]
    values: dict[str, Any] = {}
    out_of_range = []
    for item in given:
        try:
            value = as_type(name, item, parameter.kind)
        except InputError as error:
            if parameter.kind is int and not parameter.in_experiment and "whole" in str(error):
                fix = f"If it may be a fraction, give {name} a default such as 1.0 in the notebook."
                raise InputError(f"{error} {fix}") from None
            raise
        if parameter.in_experiment:
            try:
                Experiment.check(name, value)
            except InputError as error:
                if parameter.kind is str:
                    raise
                out_of_range.append(error)
        if (key := digest(value)) in values:
            raise InputError(f"The grid has {name}={show_value(value)} twice. Use --repeats.")
        values[key] = value
    if out_of_range:
        warn(f"{out_of_range[0]} Expect the runs with such a value to fail.")
    return list(values.values())


def _take_seed(notebook: Notebook, axes: dict[str, Any], values: dict[str, Any]) -> int:
    """Remove from `values` the seed from which those of the repeats derive."""
    if "seed" not in notebook.parameters:
        raise InputError(
            f"Repeats differ by their seed, and {notebook.path.name} takes none. "
            "Add 'seed = 0' to its parameters cell, and draw its random numbers from that."
        )
    if "seed" in axes:
        raise InputError("Repeats choose their own seeds. Drop --repeats or the grid of seeds.")
    seed = values.pop("seed", notebook.parameters["seed"].default)
    return check_seed(0 if seed is None else seed)


def repeat_seed(seed: int, point: Mapping[str, Any], repeat: int) -> int:
    """The seed of one repeat at one point. It stays the same when the grid grows.

    It has 32 bits, which every generator accepts and a spreadsheet does not round. The stride is
    odd, so no two repeats share one, and large, so that a notebook may also use ``seed + 1``.
    """
    return (int(digest([seed, dict(point)]), 16) + repeat * 0x9E3779B1) % 2**32
