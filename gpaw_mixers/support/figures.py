"""Matplotlib figures that need no display."""

import base64
import io
from pathlib import Path
from typing import Any

from gpaw_mixers.support.reading import PathLike
from gpaw_mixers.support.storage import replacing
from gpaw_mixers.support.tables import printable


def new_figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    class NotebookFigure(Figure):
        """A figure that a notebook shows without pyplot."""

        def _repr_png_(self) -> bytes:
            return _png(self)

    return NotebookFigure(figsize=(width, height), layout='constrained')


def literal(text: str) -> str:
    """Keep Matplotlib from reading a label as a formula, or hiding it."""
    text = printable(text)
    return text.replace('$', r'\$').replace('_', '\u200b_', text[:1] == '_')


def image_format(path: PathLike) -> str:
    from matplotlib.backend_bases import FigureCanvasBase

    suffix = Path(path).suffix[1:].lower() or 'png'
    if suffix not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f'cannot plot to {path}: use .png, .pdf or .svg')
    return suffix


def finish(figure: Any, path: PathLike | None) -> Any:
    """Save the figure if there is a path, and return it."""
    if path is not None:
        with replacing(path) as scratch:
            figure.savefig(scratch, format=image_format(path), dpi=110)
    return figure


def _png(figure: Any) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format='png', dpi=80)
    return buffer.getvalue()


def html_image(figure: Any) -> str:
    data = base64.b64encode(_png(figure)).decode()
    return f'<img alt="convergence" src="data:image/png;base64,{data}">'
