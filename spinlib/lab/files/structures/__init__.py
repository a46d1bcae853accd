"""Spins from structures and from lists, and recovered spins as a structure."""
