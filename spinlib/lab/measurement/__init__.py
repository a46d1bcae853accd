"""A measurement is a list of readings, each with its place, height, time, dwell and field.

| Module | Job |
| --- | --- |
| `tips` | Where the tip was at each reading, and when. The engine draws rings there. |
| `frames` | The scan of two frames at two heights, as one table |
| `lines` | Finds the rasters within a list, since those are drawn many times as fast |
| `readings` | The tips with their values, from one or more `Scan`s. The fit reads these. |
"""
