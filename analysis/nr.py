"""NR against TS 38.101-4's requirements, and beside LTE: docs/validation.md and findings/nr.md."""

from typing import Any

import numpy as np
import pandas as pd

import lte_sim

from cars_on_time import cells, deadline_rule, draw, most_cars
from ldpc import NAMES
from prediction_gain import best, cell, finalists, fixed_rates, goodputs, policy
from requirements import KPH_PER_HZ, REAL, goodput, snr_for
from tables import REFERENCE, publish

ROWS = pd.read_csv(REFERENCE / "nr_pdsch_requirements.csv", keep_default_na=False)
NR = {"carrier.numerology": "nr"}
SHORT_SLOTS = NR | {"carrier.subcarrier_spacing_khz": 30}
TDD = SHORT_SLOTS | {"carrier.tdd_pattern": "DDDSU"}
SPEEDS_KPH, DEADLINES_MS = [30, 120], [5, 10]
# Each has its label, feedback and keys. A periodic report takes at least 4 ms.
FEEDBACK = [
    ("LTE, CQI", "subband-cqi", {"csi.feedback_delay_ms": 5}),
    ("NR at 30 kHz, CQI", "subband-cqi", SHORT_SLOTS | {"csi.feedback_delay_ms": 4}),
    ("DDDSU at 30 kHz, CQI", "subband-cqi", TDD | {"csi.feedback_delay_ms": 4}),
    ("DDDSU at 30 kHz, sounding", "channel", TDD | {"csi.pilot_snr_offset_db": -10}),
]


def bench(row: Any, snr_db: float) -> dict[str, Any]:
    """Eight handsets take turns on the whole band, so that a short run meets many fades."""
    carrier = {
        "numerology": "nr",
        "bandwidth_mhz": row.bandwidth_mhz,
        "subcarrier_spacing_khz": row.spacing_khz,
    }
    carrier |= {"resource_blocks": row.resource_blocks, "dmrs_symbols": row.dmrs_symbols}
    if row.tdd_pattern:
        carrier |= {"tdd_pattern": row.tdd_pattern, "special_symbols": int(row.special_symbols)}
    fixed = {"allocator": "time-round-robin", "csi": "stale", "feedback": "wideband-cqi"}
    fixed |= {"rate_control": "fixed", "mcs": row.mcs}
    user = {"profile": row.propagation, "speed_kph": row.doppler_hz * KPH_PER_HZ, "snr_db": snr_db}
    return {
        "duration_s": 2.1 if row.doppler_hz == 10 else 0.6,
        "warmup_s": 0.1,
        "carrier": carrier,
        "antennas": {"transmit": row.tx, "receive": row.rx},
        "receiver": REAL,
        "csi": {"pilot_spacing_symbols": 980, "report_period_ms": 160},  # The reports are not used.
        "link": {
            "model": "transport-block",
            "harq": "incremental",
            "mcs_table": NAMES[row.mcs_table],
        },
        "log": {"interval_ms": 100},
        "users": [user | {"count": 8}],
        "policies": [
            {"name": "tested"}
            | fixed
            | ({"transmission": "open-loop", "rank": row.layers} if row.tx > 1 else {})
        ],
    }


def share_of_peak(row: Any, snr_db: float) -> float:
    pattern = row.tdd_pattern or "D"
    bits = pattern.count("D") * row.tbs_full_slot + pattern.count("S") * int(
        row.tbs_other_slots or 0
    )
    return goodput(bench(row, snr_db)) / (bits / len(pattern) * 1000 * row.spacing_khz / 15)


def reliability(row: Any, snr_db: float) -> float:
    """-log10 of the error rate in AWGN, at the SINR that the handset is left with."""
    short = {"duration_s": 0.005, "warmup_s": 0, "log.blocks": True}
    sinr_db = lte_sim.run(bench(row, snr_db), overrides=short, jobs=1).blocks.effective_sinr_db[0]
    grid = np.full((14, 12 * row.resource_blocks), 10 ** (sinr_db / 10))
    return -np.log10(lte_sim.block_error_rate(grid, row.mcs, mcs_table=NAMES[row.mcs_table]) + 1e-9)


def margin_db(row: Any) -> float:
    if row.target == "BLER 1e-5":
        tried = (
            db for db in np.arange(row.snr_db - 5, row.snr_db + 3, 0.1) if reliability(row, db) >= 5
        )
        return row.snr_db - next(tried)
    wanted = float(row.target.split()[0]) / 100
    return row.snr_db - snr_for(lambda snr: share_of_peak(row, snr), wanted, row.snr_db - 2.5)


def requirements() -> None:
    rows = [
        [
            f"{row.table}, {row.test}",
            f"{row.tdd_pattern or 'FDD'}, {row.resource_blocks}",
            f"{NAMES[row.mcs_table]} {row.mcs}, {row.layers}",
            row.propagation + f", {row.doppler_hz} Hz" * bool(row.doppler_hz),
            f"{row.target} at {row.snr_db} dB",
            f"{margin_db(row):.1f}",
        ]
        for row in ROWS.itertuples()
    ]
    headings = [
        "Table and test",
        "Slots, resource blocks",
        "MCS, layers",
        "Channel",
        "Required",
        "Margin, dB",
    ]
    publish("validation.md", "requirements", headings, rows)


def prediction() -> None:
    common = {"antennas.receive": 2, "users.profile": "TDLC300", "duration_s": 1.4, "warmup_s": 0.8}
    rows = []
    for label, feedback, keys in FEEDBACK:
        target = 0 if feedback == "channel" else 0.1
        ours = [policy(csi, target, feedback) for csi in ("predicted", "learned")]
        ours += [policy("learned", target, feedback) for target in (0.3, 0.85)]
        rivals = [policy("stale", target, feedback) for target in (0.1, 0.3, 0.85)]
        rivals += [policy("none", 0.3), *fixed_rates()]
        keys = common | keys | {"sweep": {"users.speed_kph": SPEEDS_KPH}}
        table = goodputs(finalists(goodputs, ours, rivals, keys), keys)
        print(table.groupby(level=0).mean().T, flush=True)
        sides = [
            (best(own, "predicted", "learned"), best(own, "stale", "none"))
            for own in map(table.loc.__getitem__, SPEEDS_KPH)
        ]
        rows.append(
            [
                label,
                *(
                    text
                    for ours, rival in sides
                    for text in (f"{rival.mean():.1f}", cell(ours / rival))
                ),
            ]
        )
    headings = [
        text for kph in SPEEDS_KPH for text in (f"Mbit/s without, {kph} km/h", f"Gain, {kph} km/h")
    ]
    publish("findings/nr.md", "prediction", ["Frame and feedback", *headings], rows)


def cars() -> None:
    sounding = TDD | {"csi.feedback_delay_ms": 0.5, "csi.pilot_snr_offset_db": -10}
    frames = [  # Each has its label, its knowledge, its keys and HARQ's longest round trip in ms.
        ("FDD at 15 kHz", "No CSI", NR, 4),
        ("FDD at 30 kHz", "No CSI", SHORT_SLOTS, 2),
        ("DDDSU at 30 kHz", "No CSI", TDD, 4),
        ("The same, with sounding and a row", "A row", sounding, 4),
    ]
    found = most_cars(
        [
            deadline_rule(label, knowledge, ms, keys)._replace(round_trip_ms=round_trip_ms)
            for label, knowledge, keys, round_trip_ms in frames
            for ms in DEADLINES_MS
        ]
    )
    curves = dict(iter(found.groupby("policy", sort=False)))
    draw(curves, "nr-cars.png")
    rows = [[label, *cells(own)] for label, own in curves.items()]
    publish(
        "findings/nr.md",
        "cars",
        ["Cars, at a deadline of", *(f"{ms} ms" for ms in DEADLINES_MS)],
        rows,
    )
