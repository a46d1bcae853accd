"""What is being fitted: some maps of the same spins, and the unknowns beside the spins' own."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from spinlib.experiment import Array
from spinlib.lab.engine.pose import Key
from spinlib.lab.fit.observed import Observed
from spinlib.lab.fit.unknowns import Unknown, of_a_pose, of_a_spin


@dataclass(frozen=True, eq=False)
class Problem:
    """Maps of the same spins, which lie within `box_nm` (2, 3)."""

    maps: tuple[Observed, ...]
    box_nm: Array
    free: tuple[Unknown, ...] = ()
    """The numbers of the maps' poses that are unknown."""
    untied: bool = False
    """All spins give the same signal. While they are untied, each has a strength of its own."""

    def but(self, **changes: Any) -> "Problem":
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    def pose_unknowns(self, keys: Iterable[Key]) -> tuple[Unknown, ...]:
        """For `free`: some numbers of the poses, of which nothing is known unless a map says so."""
        models = {key: data.model for data in self.maps for key in data.model.keys}
        sds = {key: sd for data in self.maps for key, sd in data.rough.items()}
        return tuple(
            of_a_pose(key, models[key], self.box_nm, sds.get(key))._replace(is_rough=key in sds)
            for key in keys
        )

    @cached_property
    def free_keys(self) -> list[Key]:
        """Those of `free`."""
        return [unknown.key for unknown in self.free]

    @property
    def is_one_run(self) -> bool:
        """Whether the sample was followed through the maps, so that its moves are known roughly."""
        return any(not (unknown.prior.is_uniform or unknown.is_rough) for unknown in self.free)

    @cached_property
    def of_a_spin(self) -> list[Unknown]:
        """The unknowns that each spin has."""
        return of_a_spin([data.model for data in self.maps], self.box_nm)

    @property
    def per_spin(self) -> int:
        """How many those are."""
        return self.maps[0].model.per_spin

    @property
    def has_angles(self) -> bool:
        """Whether the spins are real labels."""
        return self.per_spin > 3
