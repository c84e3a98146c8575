"""The transmission modes against speed, and what interference rejection gains."""

import seaborn as sns
from matplotlib.figure import Figure

import lte_sim

from prediction_gain import cell, interval
from tables import publish, save

SPEEDS_KPH = [3, 10, 30, 120]
CORRELATIONS = {"low": "Independent antennas", "high": "Highly correlated antennas"}
MODES = "diversity", "open-loop", "closed-loop", "beamforming"


@sns.axes_style("whitegrid")
def against_speed() -> None:
    stale = lte_sim.Scenario("transmission-modes").to_dict()["policies"]
    predicted = [
        own | {"name": f"{own['name']}, predicted", "csi": "predicted", "predictor_order": 16}
        for own in stale
    ]
    long_term = stale[-1] | {"name": "long-term beam", "csi": "none"}
    sweep = {"antennas.correlation": list(CORRELATIONS), "users.speed_kph": SPEEDS_KPH}
    keys = {"policies": [*stale, *predicted, long_term], "sweep": sweep, "duration_s": 1.5}
    summary = lte_sim.run("transmission-modes", overrides=keys).summary
    table = summary.pivot(index=[*sweep, "replication"], columns="policy")["cell_throughput_bps"]
    figure, colours = Figure((10, 4.2), layout="constrained"), sns.color_palette("colorblind")
    for ax, correlation in zip(figure.subplots(1, 2, sharey=True), CORRELATIONS, strict=True):
        means = table.loc[correlation].groupby(level=0).mean() / 1e6
        for mode, colour, marker in zip(MODES, colours, "so^D", strict=False):
            look = {"color": colour, "marker": marker, "ms": 4}
            ax.plot(means[mode], "--", fillstyle="none", label=f"{mode}, stale", **look)
            ax.plot(means[f"{mode}, predicted"], label=f"{mode}, predicted", **look)
        ax.plot(means["long-term beam"], ":", color="0.2", label="long-term beam")
        ax.set(xscale="log", xlabel="Speed (km/h)", title=CORRELATIONS[correlation], ylim=(0, 18))
        ax.set_xticks(SPEEDS_KPH, map(str, SPEEDS_KPH))
        ax.minorticks_off()
    figure.axes[0].set_ylabel("Cell goodput (Mbit/s)")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right center", frameon=False)
    save(figure, "modes.png")
    rows = [
        [speed]
        + [
            cell(runs[f"closed-loop{csi}"] / runs[f"open-loop{csi}"])
            for runs in (table.loc[correlation, speed] for correlation in CORRELATIONS)
            for csi in ("", ", predicted")
        ]
        for speed in SPEEDS_KPH
    ]
    headings = [f"{a}, {b}" for a in ("Independent", "Correlated") for b in ("stale", "predicted")]
    publish("findings/transmission-modes.md", "closed_loop", ["km/h", *headings], rows)


def rejection() -> None:
    keys = {
        "antennas.transmit": 2,
        "cell": {"path_loss": "macro", "sites": 7, "scheduled": "all", "wrap_around": True},
        "users": [{"count": 210, "random_drop": True, "drives": False, "profile": "EVA"}],
        "policies": lte_sim.Scenario("transmission-modes").to_dict()["policies"][1:2],
        "sweep": {"users.speed_kph": [120], "receiver.rejects_interference": [False, True]},
        "duration_s": 1.4,
        "replications": 3,
    }
    users = lte_sim.run("transmission-modes", overrides=keys).users
    rates = users.groupby([*keys["sweep"], "replication"]).throughput_bps
    rows = []
    for speed in keys["sweep"]["users.speed_kph"]:
        gains = [kind[speed] for kind in (rates.quantile(0.05), rates.mean())]
        percents = [interval(100 * (own.loc[True] / own.loc[False] - 1)) for own in gains]
        rows.append([speed, *("{:+.0f} ± {:.0f} %".format(*own) for own in percents)])
    publish("model.md", "rejection", ["km/h", "5th-percentile user", "Mean user"], rows)
