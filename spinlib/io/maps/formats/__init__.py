"""One module a map format. Each has ``read(path, hints)``, which returns a `RawMap`."""
