"""The static channels of TS 36.101 B.1."""

import numpy as np
import pytest

from helpers import TRACE, run

J = 1j
# By transmit antennas, for four receive antennas. Two receive antennas have the first two rows.
MATRICES = {
    1: [[1], [1], [1], [1]],
    2: [[1, J], [1, -J], [1, J], [1, -J]],
    4: [[1, 1, J, J], [1, 1, -J, -J], [1, -1, J, -J], [1, -1, -J, J]],
    8: [
        [1, 1, 1, 1, J, J, J, J],
        [1, 1, 1, 1, -J, -J, -J, -J],
        [1, 1, -1, -1, J, J, -J, -J],
        [1, 1, -1, -1, -J, -J, J, J],
    ],
}


@pytest.mark.long
@pytest.mark.parametrize("receive", [2, 4])
@pytest.mark.parametrize("transmit", MATRICES)
def test_each_size_is_the_standards_matrix_and_has_full_rank(transmit, receive):
    policy = {"csi": "perfect", "transmission": "beamforming" if transmit == 8 else "diversity"}
    keys = {"antennas": {"transmit": transmit, "receive": receive}, "log": TRACE}
    trace = run({"profile": "awgn"}, policy, "transport-block", duration_s=0.001, **keys).trace
    first = trace.query("symbol == 0 and subcarrier == 0")
    matrix = (first.h_re + J * first.h_im).to_numpy().reshape(receive, transmit)
    np.testing.assert_allclose(matrix, MATRICES[transmit][:receive], atol=1e-6)
    sizes = np.linalg.svd(matrix, compute_uv=False)
    np.testing.assert_allclose(sizes, np.sqrt(max(transmit, receive)), atol=1e-6)


def test_no_precoder_gains_on_the_static_four_by_four_channel():
    policies = [
        {"name": mode, "csi": "perfect", "transmission": mode}
        for mode in ("open-loop", "closed-loop")
    ]
    keys = {
        "carrier": {"numerology": "lte", "bandwidth_mhz": 5},
        "antennas": {"transmit": 4, "receive": 4},
        "duration_s": 0.3,
    }
    summary = run({"profile": "awgn", "snr_db": 0}, policies, "transport-block", **keys).summary
    open_loop, closed_loop = summary.cell_throughput_bps
    assert closed_loop == pytest.approx(open_loop, rel=0.02)
