"""From a search's answers to a `Reconstruction`.

| Module | Job |
| --- | --- |
| `of_series` | The same as `whole`, for a campaign's batches |
| `whole` | Puts the parts below together |
| `drawn` | Draws of every unknown, over the best answer and its rivals |
| `rough`, `unwarp` | What a roughly known apparatus adds; from warped places to true ones |
| `smoothing` | Error bars that do not rest on the sharpest edges, where the apparatus is rough |
| `faint` | Draws over the side minima of faint rings |
| `budget` | Each distance's error, source by source |
| `maps` | Each map's fit and corrections |
"""
