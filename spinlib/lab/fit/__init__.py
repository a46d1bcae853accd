"""One list of unknowns, one Jacobian, and the fit that they give.

| Module | Job |
| --- | --- |
| `unknowns` | Every kind of unknown, with its name, unit and prior |
| `observed`, `background`, `spikes`, `noise` | Readings as the fit sees them |
| `problem` | The maps that are fitted together, and which unknowns are free |
| `series`, `forecast` | A long run of batches as one problem, and where it is heading |
| `jacobian` | The slope of every reading by every unknown |
| `least_squares`, `solving` | A `Fit`, and how it moves downhill |
| `held`, `joint` | Unknowns that change the model itself; and the Gaussian of all unknowns |
| `roughness`, `posed` | The doubts about an ordinary apparatus, and their unknowns |
| `evidence`, `likelihood` | How much a spin is needed; the density that chains follow |
| `given`, `options` | The scans that the user gives, and what the user says about all that |

To add an unknown, give it a row in `unknowns.KINDS`, and an effect: a share in `engine.pose` if it
moves the sample, or else a class in `held`. The error bars, the budget and the report follow.
"""
