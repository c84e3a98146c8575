"""The handset against TS 36.101's requirements: two tables of docs/validation.md."""

from typing import Any

import numpy as np
import pandas as pd

import lte_sim

from tables import REFERENCE, publish

ROWS = pd.read_csv(REFERENCE / "pdsch_requirements.csv", dtype={"test": str})
KPH_PER_HZ = 3.6 * 299_792_458 / 2.6e9
REAL = {"estimation": "pilots", "inter_carrier_interference": True}
TRANSMISSIONS = {1: "diversity", 2: "diversity", 3: "open-loop", 4: "closed-loop"}
MODES = {1: "One antenna", 2: "Transmit diversity", 3: "Open loop", 4: "Closed loop"}


def bench(
    channel: str, snr_db: float, antennas: dict[str, Any], policy: dict[str, Any], **keys: Any
) -> dict[str, Any]:
    """Eight handsets take turns on the whole band, so that a short run meets many fades.

    `channel` is a profile and its Doppler, as in "EVA5". Reports are used 8 ms after they are made.
    The standard's reference channels give subframe 0 a size of its own and leave subframe 5 empty,
    so only their ordinary subframes are sent here.
    """
    user = {"profile": channel[:3], "speed_kph": float(channel[3:]) * KPH_PER_HZ, "snr_db": snr_db}
    plain = {"allocator": "time-round-robin", "csi": "stale", "feedback": "wideband-cqi"}
    return {
        "duration_s": 4.1 if channel[3:] == "5" else 1.1,
        "warmup_s": 0.1,
        "carrier": {"numerology": "lte", "bandwidth_mhz": 10, "broadcast_signals": False},
        "antennas": antennas,
        "csi": {"pilot_spacing_symbols": 14, "feedback_delay_ms": 7, "report_period_ms": 1},
        "link": {"model": "transport-block", "harq": "incremental"},
        "log": {"interval_ms": 100},
        "users": [user | {"count": 8}],
        "policies": [{"name": "tested", **plain, **policy}],
    } | keys


def goodput(scenario: dict[str, Any]) -> float:
    return lte_sim.run(scenario, jobs=1).summary.cell_throughput_bps[0]


def share_of_peak(row: Any, snr_db: float, real: bool) -> float:
    policy = {"rate_control": "fixed", "mcs": row.mcs, "transmission": TRANSMISSIONS[row.tm]}
    policy |= {"rank": row.layers} if row.tm > 2 else {}
    policy |= {"pmi": "subband"} if row.report_mode == "1-2" else {}
    antennas = {"transmit": row.tx, "receive": row.rx, "correlation": row.correlation}
    scenario = bench(row.propagation, snr_db, antennas, policy, receiver=REAL if real else {})
    scenario["carrier"] |= {"bandwidth_mhz": row.bandwidth_mhz}
    scenario["carrier"] |= {"control_symbols": row.control_symbols}
    if row.tm != 4:  # Nothing is taken from the reports.
        scenario["csi"] = {"pilot_spacing_symbols": 1000, "report_period_ms": 160}
    if not real:
        scenario["link"]["harq"], scenario["csi"]["pilot_snr_offset_db"] = "chase", 40
    return goodput(scenario) / (1000 * row.tbs_per_codeword * row.layers)


def snr_for(share: Any, wanted: float, guess_db: float) -> float:
    """Step by 1 dB until `share(snr_db)` crosses what is wanted, and interpolate."""
    found = {guess_db: share(guess_db)}
    step_db = 1 if found[guess_db] < wanted else -1
    while not min(found.values()) <= wanted <= max(found.values()):
        guess_db += step_db
        found[guess_db] = share(guess_db)
    return float(np.interp(wanted, sorted(found.values()), sorted(found)))


def needed_snr_db(row: Any, real: bool) -> float:
    guess_db = row.snr_db - 2.5 if real else row.ideal_snr_db - 0.5
    return snr_for(lambda snr: share_of_peak(row, snr, real), row.percent_of_max / 100, guess_db)


def demodulation() -> None:
    found = ROWS.assign(margin=np.nan, ideal=np.nan)
    for row in ROWS.itertuples():
        ideal = np.nan
        if not np.isnan(row.ideal_snr_db):
            ideal = needed_snr_db(row, real=False) - row.ideal_snr_db
        margin = row.snr_db - needed_snr_db(row, real=True)
        found.loc[row.Index, ["margin", "ideal"]] = margin, ideal
        print(f"{row.clause} #{row.test}: margin {margin:.1f}, ideal {ideal:+.1f}", flush=True)
    rows = [
        [
            f"{MODES[tm]} (TM{tm})",
            len(cases),
            f"{cases.margin.min():.1f} to {cases.margin.max():.1f}",
            f"{cases.ideal.min():+.1f} to {cases.ideal.max():+.1f}",
        ]
        for tm, cases in found.groupby("tm")
    ]
    headings = ["Transmission mode", "Cases", "Margin, dB", "Ideal, difference in dB"]
    publish("validation.md", "demodulation", headings, rows)


def pmi_gain(channel: str, transmit: int, mcs: int, pmi: str, blocks: int = 50) -> float:
    """Following the PMI over ignoring it, at the SNR where that gives 60 % of the peak.

    On independent antennas, a precoder that ignores the channel is as good as a random one.
    """

    def scenario(snr_db: float, csi: str) -> dict[str, Any]:
        policy = {"transmission": "closed-loop", "rank": 1, "pmi": pmi, "csi": csi}
        policy |= {"rate_control": "fixed", "mcs": mcs}
        made = bench(channel, snr_db, {"transmit": transmit, "receive": 2}, policy, receiver=REAL)
        made["carrier"]["resource_blocks"] = blocks
        made["csi"]["report_period_ms"] = 160 if csi == "none" else 1
        return made

    peak = goodput(scenario(40, "none"))
    snr_db = snr_for(lambda snr: goodput(scenario(snr, "none")) / peak, 0.6, mcs / 1.3 - 8)
    return goodput(scenario(snr_db, "stale")) / goodput(scenario(snr_db, "none"))


def following(channel: str, snr_db: float, antennas: dict[str, Any], *policies: dict) -> float:
    """The first policy over the second, with each CQI taken as it is, and no retransmissions."""
    common = {"transmission": "closed-loop", "rate_control": "none"}
    link = {"model": "transport-block", "max_transmissions": 1}
    scenarios = [bench(channel, snr_db, antennas, common | own, link=link) for own in policies]
    for scenario in scenarios:
        scenario["csi"]["report_period_ms"], scenario["receiver"] = 5, REAL
    return goodput(scenarios[0]) / goodput(scenarios[1])


def rank_gain(snr_db: float, correlation: str, fixed: int) -> float:
    antennas = {"transmit": 2, "receive": 2, "correlation": correlation}
    return following("EPA5", snr_db, antennas, {}, {"rank": fixed})


def reports() -> None:
    subband = {"feedback": "subband-cqi", "rank": 1}
    four = {"transmit": 4, "receive": 2}
    cases = [
        ("9.4.1.1.1", "Wideband PMI over random, 2x2", 1.1, pmi_gain("EVA5", 2, 5, "wideband")),
        ("9.4.2.1.1", "Subband PMI over random, 2x2", 1.2, pmi_gain("EPA5", 2, 14, "subband")),
        (
            "9.4.1.2.1",
            "PMI over random on 6 resource blocks, 4x2",
            1.2,
            pmi_gain("EVA5", 4, 14, "wideband", blocks=6),
        ),
        (
            "9.4.2.2.1",
            "PMI over random on 3 resource blocks, 4x2",
            1.2,
            pmi_gain("EVA5", 4, 14, "wideband", blocks=3),
        ),
        (
            "9.3.7.1",
            "Subband over wideband PMI at 0 dB, 4x2",
            1.05,
            following("EVA5", 0, four, subband | {"pmi": "subband"}, subband),
        ),
        ("9.5.1.1 #1", "RI over rank 2 at 0 dB", 1.0, rank_gain(0, "low", 2)),
        ("9.5.1.1 #2", "RI over rank 1 at 20 dB", 1.05, rank_gain(20, "low", 1)),
        ("9.5.1.1 #3", "The same with high correlation", 0.9, rank_gain(20, "high", 1)),
    ]
    rows = [[test, text, floor, f"{ratio:.2f}"] for test, text, floor, ratio in cases]
    publish("validation.md", "reports", ["Test", "Throughput of", "At least", "Ours"], rows)
