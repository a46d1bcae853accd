"""Read a map from an instrument's file, and save one.

`loading` takes a file to a `Scan` in three steps:

1. `formats` recognises the file, and that format's module reads it.
2. The reader returns a `raw.RawMap`: one channel, in the file's own order and units.
3. `missing`, `calibrate` and `rotation` mask what was not measured, convert the rest to aN/nm
   and nm, and settle which way the cantilever swings.

The readers share these parts:

- `channels` chooses one of several channels.
- `containers` finds a map among named arrays, as in an HDF5, MATLAB or NumPy file.
- `columns` and `bare` find one in a table, with and without headings.
- `masks` leaves out the readings that a mask marks.
- `edges` finds axes that are written along the edges of a matrix.
- `conditions` finds a table's columns of height, time and dwell.
- `points` arranges a table as a raster or as a list of readings, and `grid` finds its grid.
- `axes` and `rounding` tell whether some numbers are an axis, and undo their rounding.

`saving` writes a map, with the attributes of `recorded` and, in netCDF, the arrays of `dataset`.
`readings` reads the points of a campaign's batch.
"""

from spinlib.lab.files.maps.loading import load_scan, load_scans
from spinlib.lab.files.maps.saving import check_map_path, save_scan

__all__ = ["check_map_path", "load_scan", "load_scans", "save_scan"]
