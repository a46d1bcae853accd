"""Tell which entries of a container belong with the signal, and not with some other data.

A container is a tree of groups. The trunk is the chain of groups from the top down to the signal.
Any other group lies on a side branch, which leaves the trunk at some depth. In

    night/x_nm    night/zoom/dk    night/overview/dk    night/overview/x_nm

the signal night/zoom/dk has the trunk night/zoom. The side branch night/overview holds a rival
map, so the x_nm in it is not the signal's. Nor is night/x_nm, which may serve either map.
"""

from os.path import commonprefix

from spinlib.lab.files.maps.containers.stored import Stored
from spinlib.lab.files.text.units import axis_of, is_signal

_MAX_SETTING_SIDE = 3  # A matrix as small as this is a range or a rotation, and not a scan.


def possible_axes(signal: Stored, arrays: list[Stored], channels: list[Stored]) -> list[Stored]:
    """The arrays that no other data have a claim on, and that may thus be the signal's axes."""
    # An axis that lies beside other data belongs to those.
    other_data = [channel for channel in channels if channel.group != signal.group]
    for array in arrays:
        if _is_on_side_branch(array, signal) and not axis_of(array.name) and not array.axis:
            other_data.append(array)
    taken_branches = {_branch(array, signal) for array in other_data}

    # An axis in a group that also holds a rival may serve either, unless it is beside the signal.
    rival_depths = [_shared_depth(rival, signal) for rival in _rivals(signal, channels)]
    min_depth = min(max(rival_depths, default=-1) + 1, len(signal.group))

    # An axis that the file states only for other channels belongs to those.
    stated_paths = {path for channel in channels for path in channel.dimensions}
    taken_paths = stated_paths - {*signal.dimensions, ""}

    return [
        array
        for array in arrays
        if _shared_depth(array, signal) >= min_depth
        and _branch(array, signal) not in taken_branches
        and array.path not in taken_paths
    ]


def without_other_scans(
    entries: list[Stored], signal: Stored, channels: list[Stored]
) -> list[Stored]:
    """The entries that are on no side branch with another scan."""
    other_branches = set()
    for rival in _rivals(signal, channels):
        is_scan = all(size > _MAX_SETTING_SIDE for size in rival.shape)
        if is_scan and _is_on_side_branch(rival, signal):
            other_branches.add(_branch(rival, signal))
    return [entry for entry in entries if _branch(entry, signal) not in other_branches]


def nearness(entry: Stored, signal: Stored) -> tuple[int, int]:
    """A key that is highest for the entry that leaves the trunk last, and then goes least far."""
    return _shared_depth(entry, signal), -len(entry.group)


def _rivals(signal: Stored, channels: list[Stored]) -> list[Stored]:
    """The channels in other groups whose unit says that they may be another scan's signal."""
    in_other_groups = [channel for channel in channels if channel.group != signal.group]
    return [
        other for other in in_other_groups if other.unit == signal.unit or is_signal(other.unit)
    ]


def _shared_depth(entry: Stored, signal: Stored) -> int:
    """How many groups hold both."""
    return len(commonprefix([entry.group, signal.group]))


def _is_on_side_branch(entry: Stored, signal: Stored) -> bool:
    return len(entry.group) > _shared_depth(entry, signal)


def _branch(entry: Stored, signal: Stored) -> tuple[str, ...]:
    """The first group of the entry's side branch; or its own group, if that is on the trunk."""
    return entry.group[: _shared_depth(entry, signal) + 1]
