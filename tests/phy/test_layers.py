"""The SINR of layers against plain matrix algebra, and the precoders against the standard."""

import json

import numpy as np
import pytest

from lte_sim.phy.coding.grid import pilot_grid
from lte_sim.phy.mimo import codebooks
from lte_sim.phy.mimo.layers import layer_sinr, make_detector, set_noise
from lte_sim.support.compiled import kernel
from lte_sim.support.lanes import store

from tables import REFERENCE

WHITE = np.zeros((0, 0), complex)


def normal(random, *shape):
    return random.normal(size=(*shape, 2)) @ np.array([1, 1j]) / np.sqrt(2)


@kernel
def fill_first_lane(detector, response, w, rank, is_white, rejects, snr, sinr):
    for layer, lanes in enumerate(layer_sinr(detector, response, w, rank, is_white, rejects, snr)):
        store(sinr[layer], 0, lanes)


def ours(h, w, rank, noise, rejects):
    """`h` is (receive, transmit), and `noise` is the covariance Q itself."""
    level, sinr = noise.trace().real / len(noise), np.zeros((2, 1))
    response = np.stack([h.real, h.imag], axis=1)[..., None].copy()
    snr, shape = 1 / (level * h.shape[1]), noise / level
    shape = WHITE if np.allclose(shape, np.eye(len(h)), atol=1e-14) else shape
    detector = make_detector(len(h))
    set_noise(detector, shape, rejects)
    fill_first_lane(detector, response, w, rank, not shape.size, rejects, snr, sinr)
    return sinr[:rank, 0]


def by_filter(g, assumed, noise):
    """Make the MMSE filter for one covariance, and add up what it passes under another."""
    filters = g.conj().T @ np.linalg.inv(g @ g.conj().T + assumed)
    powers = np.abs(filters @ g) ** 2
    passed = np.diag(filters @ noise @ filters.conj().T).real
    return np.diag(powers) / (powers.sum(axis=1) - np.diag(powers) + passed)


def case(seed):
    random = np.random.default_rng(seed)
    receive, transmit = random.choice([2, 4]), random.choice([2, 4, 8])
    h = normal(random, receive, transmit) * 10 ** random.uniform(-1, 2)
    other = normal(random, receive, 2) * 10 ** random.uniform(-1, 1.5) * (seed % 4 > 0)
    columns = np.linalg.qr(normal(random, transmit, 2))[0]
    return h, codebooks.by_rank(columns)[:, 0], np.eye(receive) + other @ other.conj().T


@pytest.mark.parametrize("rejects", [False, True])
@pytest.mark.parametrize("rank", [1, 2])
def test_the_sinr_is_that_of_the_mmse_filter_and_stays_under_log_det(rank, rejects):
    for h, precoders, noise in map(case, range(200)):
        w = precoders[rank - 1]
        g, white = h @ w[:, :rank], np.eye(len(h)) * noise.trace().real / len(h)
        found = ours(h, w, rank, noise, rejects)
        np.testing.assert_allclose(found, by_filter(g, noise if rejects else white, noise), 1e-7)
        bound = np.linalg.slogdet(np.eye(rank) + g.conj().T @ np.linalg.solve(noise, g))[1]
        assert np.log1p(found).sum() <= bound * (1 + 1e-9)


def test_the_sinr_is_sionnas():
    lines = (REFERENCE / "sionna_lmmse.jsonl").read_text().splitlines()
    assert len(lines) == 12
    for known in map(json.loads, lines):
        g, noise = (np.array(known[name]) @ [1, 1j] for name in ("g", "noise"))
        found = ours(g, np.eye(2, dtype=complex), 2, noise, rejects=True)
        np.testing.assert_allclose(found, known["sinr"], rtol=1e-6)


@pytest.mark.parametrize("rejects", [False, True])
def test_diversity_is_alamoutis_code_on_two_elements(rejects):
    """The two elements, the second conjugated, make a matrix channel. Each symbol is matched."""
    for h, _, noise in map(case, range(40)):
        h = h[:, :2]
        pair = np.vstack([h, np.column_stack([h[:, 1].conj(), -h[:, 0].conj()])]) / np.sqrt(2)
        both = np.block([[noise, 0 * noise], [0 * noise, noise.conj()]])
        matched = np.linalg.solve(both, pair[:, 0]) if rejects else pair[:, 0]
        expected = abs(matched.conj() @ pair[:, 0]) ** 2 / (matched.conj() @ both @ matched).real
        found = ours(h, codebooks.diversity(2)[0, 0], 1, noise, rejects)
        assert found == pytest.approx([expected], rel=1e-9)


@pytest.mark.parametrize("ports", [2, 4])
@pytest.mark.parametrize("make", [codebooks.closed_loop, codebooks.open_loop])
def test_two_layers_are_orthogonal_and_share_a_power_of_one(make, ports):
    one, two = make(ports)
    np.testing.assert_allclose((np.abs(one) ** 2).sum(axis=(1, 2)), 1)
    grams = two.conj().swapaxes(1, 2) @ two
    np.testing.assert_allclose(grams, np.broadcast_to(np.eye(2) / 2, grams.shape), atol=1e-12)


def test_some_precoders_as_the_standard_prints_them():
    one, two = codebooks.closed_loop(2)
    np.testing.assert_allclose(one[:, 1, 0] * np.sqrt(2), [1, -1, 1j, -1j])
    np.testing.assert_allclose(2 * two[:2], [[[1, 1], [1, -1]], [[1, 1], [1j, -1j]]])
    one, two = codebooks.closed_loop(4)
    turned = np.exp(2j * np.pi * np.outer([0, 1 / 4, 1 / 2, 3 / 4, 1 / 8], range(4)))
    np.testing.assert_allclose(2 * one[:5, :, 0], turned, atol=1e-12)  # The first are DFT beams.
    np.testing.assert_allclose(np.sqrt(8) * two[0].T, [[1, 1, 1, 1], [1, -1, -1, 1]], atol=1e-12)


@pytest.mark.parametrize("ports", [2, 4])
def test_in_open_loop_the_layers_change_places_on_every_element(ports):
    cycle = codebooks.open_loop(ports)[1]
    np.testing.assert_allclose(cycle[1::2], cycle[::2, :, ::-1], atol=1e-12)


@pytest.mark.parametrize(
    ("ports", "own_pilots", "counts"),
    [
        (1, False, [150, 138, 126]),
        (2, False, [144, 132, 120]),
        (4, False, [136, 128, 116]),
        (2, True, [132, 120, 108]),
        (4, True, [124, 116, 104]),
    ],
)
def test_the_data_elements_of_a_resource_block(ports, own_pilots, counts):
    assert [len(pilot_grid(control, ports, own_pilots).data) for control in (1, 2, 3)] == counts
