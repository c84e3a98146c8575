"""Measures `weights = "guaranteed-rate"` for docs/validation.md."""

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

import lte_sim
from lte_sim import plots

from tables import save

BLOCKS = {
    "carrier": {"numerology": "lte", "bandwidth_mhz": 1.4},
    "link": {"model": "transport-block"},
    "duration_s": 6,
}


def rates(users, weights="guaranteed-rate", **keys):
    scenario = {"duration_s": 4, "warmup_s": 1, "log": {"interval_ms": 1000}, "users": users}
    scenario |= {"policies": [{"name": "p", "weights": weights}]} | keys
    return lte_sim.run(scenario, jobs=1).users.throughput_bps.to_numpy()


def met(speed_kph, profile):
    """Throughput over the promise, for a light and a heavy promise among 2, 10 and 50 users."""
    alike, found = {"speed_kph": speed_kph, "profile": profile}, []
    (alone,) = rates([alike], **BLOCKS)
    for count in (2, 10, 50):
        fair = rates([alike | {"count": count}], **BLOCKS)[0]
        for promise in (1.1 * fair, 0.85 * alone):
            users = [alike | {"min_rate_kbps": promise / 1000}, alike | {"count": count - 1}]
            found.append(rates(users, **BLOCKS)[0] / promise)
    return found


def against_fixed_weights(speed_kph):
    """The other user's rate, over its rate under the fixed weights that give the car as much."""
    car, other = ({"snr_db": snr_db, "speed_kph": speed_kph} for snr_db in (5, 15))
    ours = rates([car | {"min_rate_kbps": 1200}, other])

    def fixed(weight):
        return rates([car | {"weight": weight}, other], "fixed")

    return ours[1] / fixed(brentq(lambda weight: fixed(weight)[0] - ours[0], 2, 4, xtol=0.005))[1]


def draw_the_car():
    results = lte_sim.run("video-car", jobs=1)
    for metric in ("guarantee_miss_rate", "cell_throughput_bps"):
        print(metric, results.compare(metric).to_string(), sep="\n")
    figure = Figure((8, 5), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    plots.promised_rate(results, above).set_xlabel("")
    plots.rate_price(results, below).set_title("", loc="left")
    below.get_legend().remove()
    save(figure, "video-car.png", dpi=110)


def promises():
    for speed_kph, profile in ((3, "EPA"), (3, "VehA"), (30, "VehA"), (120, "VehA"), (250, "VehA")):
        print(speed_kph, "km/h,", profile, np.round(met(speed_kph, profile), 3))
    for speed_kph in (30, 120, 250):
        print(speed_kph, "km/h against fixed weights:", round(against_fixed_weights(speed_kph), 4))
