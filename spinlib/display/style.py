"""One look for every figure."""

import io

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

WIDTH_IN = 7.2
DPI = 130
# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")


def panels(ncols: int = 1, nrows: int = 1, height: float = 3.0) -> tuple[Figure, list[Axes]]:
    """A page-wide figure `height` inches tall, and its axes in reading order."""
    matplotlib.rcParams.update(
        {
            "axes.prop_cycle": cycler(color=COLOURS),
            "axes.spines.right": False,
            "axes.spines.top": False,
            "axes.titlesize": "medium",
            "axes.formatter.useoffset": False,
            "figure.constrained_layout.h_pad": 0.06,
            "figure.constrained_layout.wspace": 0.06,
            "font.size": 10,
            "legend.fontsize": "small",
            "legend.frameon": False,
        }
    )
    figure = Figure(figsize=(WIDTH_IN, height), dpi=DPI, facecolor="white")
    figure.set_layout_engine("constrained", rect=(0.005, 0, 0.98, 1))  # colour bars' labels overrun
    return figure, list(figure.subplots(nrows, ncols, squeeze=False).flat)


def render(figure: Figure) -> Image.Image:
    """The figure's pixels."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def encode(picture: Image.Image, kind: str = "webp", quality: int = 88) -> bytes:
    """The picture as a WebP or PNG file."""
    buffer = io.BytesIO()
    picture.save(buffer, kind, quality=quality, method=2, compress_level=3)
    return buffer.getvalue()
