"""The release number, stamped on everything that spinlib writes."""

__version__ = "0.2.0"
