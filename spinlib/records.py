"""How a notebook hands its results to a sweep: one ``application/json`` cell output."""

import math
from collections.abc import Mapping
from typing import Any

RESULTS_KEY = "spinlib_results"
RESULTS_FORMAT_VERSION = 1


def _plain(value: Any) -> Any:
    """`value` in JSON's types. JSON has no NaN or infinity, so those become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def results_payload(results: Mapping[str, Any]) -> dict[str, Any]:
    """The JSON object that carries `results` in a cell's output."""
    return {RESULTS_KEY: _plain(results), "format_version": RESULTS_FORMAT_VERSION}
