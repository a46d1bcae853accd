"""A figure as a vector drawing, in which only what is too dense for that stays as pixels."""

import io
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import matplotlib
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.collections import Collection, QuadMesh
from matplotlib.figure import Figure

_DPI = 300  # of the parts that are pixels, as journals ask
_MOST_SHAPES = 2000  # More dots or cells than this would make a file slow to open.
_MOST_PIXELS_A_SIDE = 600  # An image keeps its own pixels up to here, and is resampled beyond.


def svg_text(figure: Figure) -> str:
    """The drawing, with no date or random name in it. The figure is left as it was."""
    file = io.StringIO()
    with matplotlib.rc_context({"svg.hashsalt": "spinlib"}), _set_for_print(figure):
        # `savefig` would draw everything twice, the first time only for its layout.
        FigureCanvasSVG(figure).print_svg(file, metadata={"Date": None})
    return file.getvalue()


@contextmanager
def _set_for_print(figure: Figure) -> Iterator[None]:
    with ExitStack() as undo:

        def change(setter: Callable[[Any], object], old: object, new: object) -> None:
            undo.callback(setter, old)
            setter(new)

        undo.callback(figure.set_canvas, figure.canvas)
        change(figure.set_dpi, figure.dpi, _DPI)
        for ax in figure.axes:
            for image in ax.images:
                if max(image.get_size()) <= _MOST_PIXELS_A_SIDE:
                    change(image.set_interpolation, image.get_interpolation(), "none")
            for drawn in ax.collections:
                if _count_shapes(drawn) > _MOST_SHAPES:
                    change(drawn.set_rasterized, drawn.get_rasterized(), True)
        yield


def _count_shapes(drawn: Collection) -> int:
    if isinstance(drawn, QuadMesh):
        rows, columns, _ = drawn.get_coordinates().shape  # type: ignore[union-attr]
        return (rows - 1) * (columns - 1)
    return max(len(drawn.get_paths()), len(drawn.get_offsets()))  # type: ignore[arg-type]
