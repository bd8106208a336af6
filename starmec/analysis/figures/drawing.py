"""A figure that looks the same wherever it is drawn and however it is saved."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import matplotlib
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.patheffects import Normal
from matplotlib.text import Text

from starmec.errors import InputError

COLUMN_IN, PAGE_IN = 3.5, 7.16

_TRUETYPE = {"pdf.fonttype": 42, "ps.fonttype": 42}  # IEEE refuses Type 3 fonts
_SETTINGS: dict[Any, Any] = {
    **{key: value for key, value in dict.items(matplotlib.rcParamsDefault) if key != "backend"},
    **_TRUETYPE,
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 8,
    "legend.fontsize": 7.5,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-4, 6),
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.0,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "savefig.dpi": 300,
}


@contextmanager
def own_settings() -> Iterator[None]:
    """Matplotlib's defaults and ours, in place of the user's. A glyph that the fonts lack passes quietly."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class Drawing(Figure):
    """Make it within `own_settings`; from then on it applies them itself."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """As `Figure.savefig`."""
        is_page = isinstance(fname, PdfPages)  # which embeds its fonts later, under the caller's settings
        with nullcontext() if is_page else own_settings():
            super().savefig(fname, **options)

    def draw(self, renderer: RendererBase) -> None:
        """Where another program would embed Type 3 fonts in its file, the text is drawn as outlines."""
        settings: Any = matplotlib.rcParams
        has_our_fonts = all(settings[key] == value for key, value in _TRUETYPE.items())
        is_outlined = isinstance(renderer, MixedModeRenderer) and not has_our_fonts
        with own_settings():
            texts = (
                [text for text in self.findobj(Text) if not text.get_path_effects()] if is_outlined else []
            )
            for text in texts:
                text.set_path_effects([Normal()])
            try:
                super().draw(renderer)
            finally:
                for text in texts:
                    text.set_path_effects([])

    def rendered(self, ending: str, **options: Any) -> bytes:
        """The contents of a file."""
        file = io.BytesIO()
        self.savefig(file, format=ending, **options)
        return file.getvalue()

    def settle(self) -> None:
        """Lay the figure out for good: that is most of the cost of saving, and each format repeats it."""
        with own_settings():
            if engine := self.get_layout_engine():
                engine.execute(self)
            self.set_layout_engine(None)

    def _repr_png_(self) -> bytes:
        """A notebook shows this even before anything has imported pyplot."""
        return self.rendered("png", dpi=150)


def plain(text: str) -> str:
    """Text that Matplotlib will not read as maths."""
    return text.replace("$", r"\$")


def check_maths(key: str, label: str) -> None:
    """Refuse a label that would fail only when the figure is saved, or would swallow the text beside it."""
    dollars = label.count("$") - label.count(r"\$")
    if dollars % 2:
        raise InputError(rf"--label {key}: {label} has an unpaired $; write \$ for a dollar sign")
    try:
        for line in label.splitlines() if dollars else ():
            MathTextParser("path").parse(line)
    except ValueError as error:
        reason = str(error).strip().splitlines()[-1]
        raise InputError(f"--label {key}: Matplotlib cannot read the maths in {label} ({reason})") from error
