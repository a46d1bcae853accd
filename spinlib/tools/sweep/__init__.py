"""Run a notebook over a grid of parameters, through papermill.

`plan` checks what the user wrote (`sources`, `values`) against the `notebook`. `driver` finds what
a `folder` lacks, and hands each `task` to one of the `pools`, where `execute` runs it in a
`kernel`. `report` presents what came back.
"""

MAX_RUNS = 10_000  # unless the user raises the limit
