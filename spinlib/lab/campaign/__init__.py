"""Measure only where it matters: ask for points, be told the readings, and choose the next ones.

| Module | Job |
| --- | --- |
| `run` | `Campaign`: when to survey, to go on and to stop |
| `conclusion` | The posterior, its log and its warnings |
| `surveys` | The first raster, and any later one |
| `focus`, `design` | The next batch of points; where its time should go |
| `rivals` | Other answers that the readings still allow |
| `forecast` | Where the rings should be in a batch, and where they were |
| `belief` | What is known of the spins and of the sample's motion, as one fit |
| `record` | What was wanted, asked for and read |
"""
