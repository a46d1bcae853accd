"""All that the paper's files may ask of the laboratory, through `spinlib.laboratory`."""

from spinlib.lab.bounds import joint_bound_nm
from spinlib.lab.engine.faults import Scanner
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import LABELS, label_doubts, label_of, offset_range_mT, oriented

__all__ = [
    "LABELS",
    "ForwardModel",
    "Scanner",
    "joint_bound_nm",
    "label_doubts",
    "label_of",
    "offset_range_mT",
    "oriented",
]
