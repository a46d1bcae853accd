"""Progress bars, which go to a terminal only: in a log they would be litter."""

from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def progress_bar(
    shown: bool, doing: str, unit: str, items: Iterable[Any] | None = None, **options: Any
) -> tqdm:
    """A bar over `items`, or one to ``update``, that vanishes at the end. `options` are tqdm's."""
    return tqdm(
        items, doing, unit=f" {unit}", disable=None if shown else True, leave=False, **options
    )
