"""Files in and out: maps, structures, spin lists, parameters and results."""
