"""Run a notebook over a grid of parameters, through papermill.

Before anything runs: `values` and `settings` read what the user wrote, `notebook` finds what the
notebook takes, `grid` expands ranges, and `plan` joins them into a checked list of runs.

`driver` takes the `lock` on a `folder`, where `resume` finds what is still to do, by the source's
`fingerprint` and the `inputs`. `dispatch` hands each `task` to one of the `pools` or to a
`cluster`; there `execute` runs it in a `kernel` that `launch` prepares. `results`, `plots` and
`report` present what came back.
"""

MAX_RUNS = 10_000  # unless the user raises the limit
