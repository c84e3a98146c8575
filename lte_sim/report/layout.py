"""How a figure's panels are laid out."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from lte_sim.report import style

Panel = Callable[[Axes], Any]
_WIDTH_IN, _DPI = 10.0, 130
_COLUMN_IN, _COLUMN_PANEL_IN = 3.5, 2.3  # A column of IEEE's papers, and a panel's height in it.
COLUMN_LOOK: Any = {"font.size": 7, "lines.linewidth": 1.0, "lines.markersize": 3.5}


class Plan(NamedTuple):
    name: str
    heading: str
    caption: str
    panels: Sequence[Panel]
    columns: int = 2
    same_scale: bool = False
    point: str = ""  # Of the sweep. It is on the figure, which may be seen without its caption.
    height_in: float | None = None


def draw(plan: Plan) -> Figure:
    """Panels with equal legends share the last one on the first row."""
    columns = min(plan.columns, len(plan.panels))
    rows = -(-len(plan.panels) // columns)
    height = plan.height_in or (3.2 if len(plan.panels) == 1 else 2.7 * rows + 0.3)
    return _draw(plan, columns, _WIDTH_IN, height)


def draw_for_column(plan: Plan) -> Figure:
    """One panel below another, at the width of a paper's column. It needs the `COLUMN_LOOK`."""
    height = max(_COLUMN_PANEL_IN * len(plan.panels), 0.7 * (plan.height_in or 0))
    return _draw(plan, 1, _COLUMN_IN, height)


def _draw(plan: Plan, columns: int, width_in: float, height_in: float) -> Figure:
    rows, engine = -(-len(plan.panels) // columns), ConstrainedLayoutEngine()
    figure = FigureCanvasAgg(Figure((width_in, height_in), _DPI, layout=engine)).figure
    grid = [figure.add_subplot(rows, columns, i + 1) for i in range(len(plan.panels))]
    for panel, ax in zip(plan.panels, grid, strict=True):
        panel(ax)
    shared = _legend_texts(grid[columns - 1])
    for ax in grid:
        if ax is not grid[columns - 1] and (box := ax.get_legend()) and _legend_texts(ax) == shared:
            box.remove()
    if plan.point:
        figure.suptitle(
            style.fit(plan.point, round(12 * width_in)), fontsize="small", parse_math=False
        )
    if plan.same_scale:
        _share_scale(grid)
    if columns == 1:
        figure.align_ylabels(grid)
    _drop_repeats(grid, columns)
    engine.execute(figure)
    figure.set_layout_engine(None)  # With any engine, each save would draw the figure twice.
    return figure


def _drop_repeats(grid: list[Axes], columns: int) -> None:
    """Panels side by side share a y label. Those in one column share an x label, and a title."""
    for i, ax in reversed(list(enumerate(grid))):
        if i % columns and ax.get_ylabel() == grid[i - 1].get_ylabel():
            ax.set_ylabel("")
        if i and columns == 1:
            if ax.get_xlabel() == grid[i - 1].get_xlabel():
                grid[i - 1].set_xlabel("")
            if ax.get_title("left") == grid[i - 1].get_title("left"):
                style.title(ax, "")


def _legend_texts(ax: Axes) -> list[str]:
    box = ax.get_legend()
    return [text.get_text() for text in box.get_texts()] if box else []


def _share_scale(grid: list[Axes]) -> None:
    meshes = [mesh for ax in grid for mesh in ax.collections if isinstance(mesh, QuadMesh)]
    if meshes:
        lows, highs = zip(*(mesh.get_clim() for mesh in meshes), strict=True)
        for mesh in meshes:
            mesh.set_clim(min(lows), max(highs))
    else:
        lows, highs = zip(*(ax.get_ylim() for ax in grid), strict=True)
        for ax in grid:
            ax.set_ylim(min(lows), max(highs))
