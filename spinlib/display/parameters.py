"""A chapter's experiment, from its parameters cell, its `parameter_file` and papermill.

The file overrides the cell's defaults. A value that the reader typed into the cell overrides the
file, and so does one that was given to papermill, even if it equals the default.
"""

import ast
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import spinlib
from spinlib.display.chapter import show_warnings_as_notes
from spinlib.display.notebook import note, save_figures_in
from spinlib.errors import InputError, check_seed, warn
from spinlib.experiment import G_AND_A, PARAMETERS, TUNED, Experiment

LABEL = ("spin_label", "broadening_mT", *G_AND_A)
"""The parameters that make a spin a real label."""

PAPERMILLS_HEADING = "# Parameters\n"  # of the cell that it puts after the parameters cell


def all_but(*names: str) -> list[str]:
    """The other parameters of an experiment, for a chapter that uses only these."""
    return [name for name in PARAMETERS if name not in names]


def read_parameters(
    namespace: Mapping[str, Any],
    unused: Collection[str] = (),
    keep_tuning: bool = False,
    **own_defaults: Any,
) -> tuple[Experiment, int]:
    """The experiment and the seed that a chapter is to use. Call it with ``globals()``.

    Args:
        namespace: The notebook's variables, once its parameters cell has run.
        unused: Parameters that the chapter leaves at their defaults. It says so if any was set.
        keep_tuning: Whether `tune` goes on acting when the chapter changes the tip or the height.
        **own_defaults: Those values of the parameters cell that are not the paper's.
    """
    show_warnings_as_notes()
    save_figures_in(namespace.get("figure_folder"))
    defaults = Experiment().to_dict() | {"seed": 0} | own_defaults
    from_file = _read_file(namespace.get("parameter_file", ""))
    given = _given(namespace, defaults)

    settings = defaults | overridden(from_file, given)
    seed = check_seed(settings.pop("seed"))
    whole = Experiment(**settings)  # An unused setting is still checked.
    if "tune" in unused:
        settings = whole.to_dict()  # with the field or the frequency that the tuning gave

    stated = [name for name in unused if name in from_file or name in given]
    ignored = [name for name in stated if getattr(whole, name) != defaults[name]]
    _say_ignored(ignored, unused, given)

    used = {name: value for name, value in settings.items() if name not in unused}
    experiment = Experiment(**used)
    return experiment if keep_tuning else experiment.settled(), seed


def overridden(from_file: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A file's settings, and others over them. A value for what `tune` sets ends the tuning."""
    tuned = TUNED[given.get("tune", "neither")]
    if tuned in given:
        raise InputError(f"tune = {given['tune']} sets {tuned}, which is also given. Keep one.")

    settings = dict(from_file)
    if TUNED[settings.get("tune", "neither")] in given:
        settings["tune"] = "neither"
    return settings | dict(given)


def _read_file(parameter_file: object) -> dict[str, Any]:
    if parameter_file in ("", None):
        return {}

    path = Path(str(parameter_file)).expanduser()  # papermill makes a number of a name like 2024.
    spinlib.require("lab", "A parameter_file")
    settings = spinlib.read_settings(path)
    note(f"This run takes its instrument from {path.name}.", warns=False)
    return settings


def _given(namespace: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that the reader changed in the cell, or gave to papermill."""
    from_papermill = _names_from_papermill(namespace.get("In", []))
    values = {name: namespace[name] for name in defaults if name in namespace}

    given = {}
    for name, value in values.items():
        checked = check_seed(value) if name == "seed" else Experiment.check(name, value)
        if name in from_papermill or checked != defaults[name]:
            given[name] = checked
    return given


def _names_from_papermill(cells_run: list[str]) -> set[str]:
    """What papermill has assigned since the parameters cell last ran, by IPython's history."""
    for source in reversed(cells_run):
        if source.startswith(PAPERMILLS_HEADING):
            nodes = ast.walk(ast.parse(source))
            return {node.id for node in nodes if isinstance(node, ast.Name)}
        if source.startswith("parameter_file"):
            break
    return set()


def _say_ignored(names: list[str], unused: Collection[str], given: Collection[str]) -> None:
    """A file serves every chapter, so some of it goes unused. A value given alone should not."""
    if not names:
        return

    text = f"This chapter does not use {', '.join(names)}."
    if set(names) & set(LABEL) and "tip" not in unused:
        text += " Its spins are the paper's ideal ones, whose signal is stronger than a label's."
    if set(names) & set(given):
        warn(text)
    else:
        note(text, warns=False)
