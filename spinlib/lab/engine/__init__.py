"""Rings in compiled code: for any label, response and pose, and fast enough to search with."""
