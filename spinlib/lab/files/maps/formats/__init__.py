"""One module a map format, with ``read(path, hints)``, which returns a `RawMap`."""
