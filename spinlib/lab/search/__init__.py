"""Propose starts for the fit: how many spins, roughly where, and under which faults."""
