"""Run a notebook over a grid of parameters, through papermill.

`driver` takes a sweep from start to end, in four steps:

1. `plan` checks the sweep and lists its runs. It finds the files with `sources` and `inputs`,
   reads the `notebook`'s parameters, and reads what the user typed with `values` and `axes`.
2. `resume` finds which of those runs the sweep's `folder` lacks.
3. `dispatch` hands each run, as a `task`, to this machine (`pools`) or to a dask `cluster`.
   There `execute` runs the notebook in a `kernel` of its own, which `starting` forks from a
   `warm` parent where it can. `compiling` has the compiled loops ready beforehand.
4. `report` presents the results as a page, with `plots`, in the words that `meanings` gives.

Runs skip their figures, so `redraw` makes any one of them again, whole.
"""

MAX_RUNS = 10_000  # a larger sweep is refused, unless the user raises the limit
