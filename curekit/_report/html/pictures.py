"""Plots as images that live inside the page."""

import base64
import io
import warnings
from collections.abc import Callable

import matplotlib.style
from attrs import frozen
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from curekit._report.figures.style import Key, add_legend
from curekit._report.figures.text import shortened

# The browser draws the text, so it finds a font for any script. The salt fixes the SVG's identifiers.
_LOOK = {
    "svg.fonttype": "none",
    "svg.hashsalt": "curekit",
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Helvetica", "Arial"],
}
_LEGEND_ROW, _PIXELS_PER_INCH = 0.19, 96

MOST_PICTURES = 60
"""A page starts no further set of plots once it has this many, so that it stays quick and small."""


@frozen
class Picture:
    address: str
    width: int
    height: int
    caption: str
    description: str
    """For a reader who cannot see it."""


def picture(
    draw: Callable[[Axes], Key | None], caption: str, description: str, size: tuple[float, float] = (4.8, 3.3)
) -> Picture:
    """`size` is in inches and leaves out the legend. It is small, so that the text can be read on a phone."""
    with matplotlib.style.context(["default", _LOOK]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = Figure(size, layout="constrained")
        if key := draw(figure.add_subplot()):
            columns = _columns(key, size[0])
            figure.set_figheight(size[1] + _LEGEND_ROW * -(-len(key) // columns))
            add_legend(figure, key, loc="outside lower center", ncols=columns)
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    # What comes before the element names a DTD on the network.
    element = svg.getvalue()[svg.getvalue().index(b"<svg") :]
    width, height = (round(inches * _PIXELS_PER_INCH) for inches in figure.get_size_inches())
    address = f"data:image/svg+xml;base64,{base64.b64encode(element).decode()}"
    return Picture(address, width, height, caption, description)


def _columns(key: Key, inches: float) -> int:
    """As many as fit, reckoning with wide letters."""
    longest = max(len(shortened(label)) for _, label in key)
    return int(min(max(inches // (0.6 + 0.065 * longest), 1), len(key)))
