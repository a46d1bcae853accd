"""The public home of `find_labels`."""

from spinlib.io.structures.labels import Label, find_labels

__all__ = ["Label", "find_labels"]
