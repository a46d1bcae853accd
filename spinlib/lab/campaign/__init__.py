"""Measure only where it matters: ask for points, be told the readings, and choose the next ones.

The readings are fitted and searched as any others are, through `search.following`. This folder only
chooses what to measure next.

| Module | Job |
| --- | --- |
| `run` | `Campaign`: when to survey, to go on and to stop |
| `log` | What was chosen, why it ended, and the doubts about that |
| `steadiness` | How well the sample has been followed |
| `surveys` | The first raster, and any later one |
| `focus`, `design` | The next batch of points; where its time should go |
| `measured`, `questions` | A batch as it was measured; whether its scale is to be believed |
| `record` | What was wanted, asked for and read |
"""
