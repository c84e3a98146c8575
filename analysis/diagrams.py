"""The manual's block diagram and timeline."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

from tables import save

TRUTH, KNOWLEDGE, DECISION = "#d5e5f2", "#fbe7c6", "#d3ece2"
# A box's column, row, colour, name and job.
BOXES = [
    (0, 1, TRUTH, "Places", "Users drive. Path loss\ngives each a mean SINR"),
    (1, 1, TRUTH, "True channel", "Fades on every symbol,\nsubcarrier and antenna"),
    (2, 1, KNOWLEDGE, "Pilots", "Handsets measure the\nchannel, in noise"),
    (3, 1, KNOWLEDGE, "Predictor and report", "A forecast or a CQI,\nwhich arrives late"),
    (3, 0, DECISION, "Scheduler", "Who gets each part of the\nband, and at what power"),
    (2, 0, DECISION, "Link", "Picks a rate, a rank\nand a precoder"),
    (1, 0, TRUTH, "Receiver", "Decodes the block on\nthe true channel, or fails"),
    (0, 0, "0.93", "Logs", "Throughput, errors and\nweights over time"),
]
# A time in ms, whether it is at the base station, and what happens.
EVENTS = [
    (0.5, False, "Measures\na pilot"),
    (6.0, True, "Has the report. Decides,\nand sends a block"),
    (7.0, False, "Fails to\ndecode it"),
    (10.0, True, "Hears of\nthe failure"),
    (14.0, True, "Sends it\nagain (HARQ)"),
    (15.0, False, "Decodes both\ncopies together"),
]


def arrow(ax: Axes, start: tuple[float, float], end: tuple[float, float], bend: float = 0) -> None:
    look = {"arrowstyle": "-|>", "color": "0.25", "connectionstyle": f"arc3,rad={bend}"}
    ax.annotate("", end, start, arrowprops=look)


def system() -> Figure:
    ax = Figure((10, 3.9), layout="constrained").subplots()
    for x, y, colour, name, job in BOXES:
        corner, edge = (x - 0.39, y - 0.26), {"ec": "0.5", "boxstyle": "round,pad=0.02"}
        ax.add_patch(FancyBboxPatch(corner, 0.78, 0.52, fc=colour, **edge))
        ax.text(x, y + 0.14, name, ha="center", va="center", weight="bold")
        ax.text(x, y - 0.07, job, ha="center", va="center", size=9)
    for x in range(3):
        arrow(ax, (x + 0.41, 1), (x + 0.59, 1))
        arrow(ax, (x + 0.59, 0), (x + 0.41, 0))
    for x in (1, 3):
        arrow(ax, (x, 0.72), (x, 0.28))
    arrow(ax, (1, -0.28), (3, -0.28), bend=0.12)
    ax.text(2, -0.62, "Acknowledgements, and each user's average rate", ha="center", size=9)
    for x, name, colour in (
        (0.5, "Truth", TRUTH),
        (1.5, "Knowledge", KNOWLEDGE),
        (2.5, "Decision", DECISION),
    ):
        ax.text(x, 1.45, name, ha="center", bbox={"fc": colour, "ec": "0.5"})
    ax.set(xlim=(-0.5, 3.5), ylim=(-0.7, 1.6))
    ax.axis("off")
    return ax.figure


def timeline() -> Figure:
    ax = Figure((10, 3.2), layout="constrained").subplots()
    for time_ms, at_station, text in EVENTS:
        ax.plot(time_ms, at_station, "o", color="0.2")
        above = {"xytext": (0, 8 if at_station else -8), "va": "bottom" if at_station else "top"}
        ax.annotate(text, (time_ms, at_station), textcoords="offset points", ha="center", **above)
    for start, end in (((0.5, 0), (6, 1)), ((6, 1), (7, 0)), ((7, 0), (10, 1)), ((14, 1), (15, 0))):
        arrow(ax, start, end)
    ax.text(0.2, 0.62, "The report is on its way", style="italic")
    ax.text(8.9, 0.4, "Acknowledgement", style="italic")
    ax.hlines([0, 1], -0.5, 16.5, color="0.6", zorder=0)
    ax.set_yticks([0, 1], ["Handset", "Base station"])
    ax.set(xlabel="Time (ms)", xlim=(-0.7, 16.5), ylim=(-0.8, 1.7), xticks=range(0, 17, 2))
    ax.spines[["top", "right", "left"]].set_visible(False)
    return ax.figure


def diagrams() -> None:
    for draw in (system, timeline):
        save(draw(), f"{draw.__name__}.png", dpi=110)
