"""The checks of docs/validation.md."""

import pytest

import paper
import validation

pytestmark = pytest.mark.long


@pytest.mark.parametrize("check", validation.CHECKS, ids=lambda check: check.__name__)
def test_outside_values_hold(check):
    rows = list(check(every=5) if check is validation.decoder else check())
    assert rows and [row for row in rows if row.failed] == []


@pytest.mark.parametrize("snr_db", paper.SNRS_DB)
def test_gaps_and_iterations_are_below_the_papers(snr_db):
    found, (iterations, gap) = paper.convergence(snr_db, 180), paper.PAPER[snr_db]
    assert max(row[1] for row in found.values()) < gap
    assert found["table"][0] < iterations


@pytest.mark.parametrize("snr_db", paper.SNRS_DB)
def test_the_capacity_region_matches_the_reference(snr_db):
    table = paper.against_reference(snr_db, paper.region(snr_db, [0.1, 0.3, 0.5], 1500))
    perfect, dual, plain = (table[curve] for curve in paper.CURVES)
    assert len(table) == 3 and table.sigmas.max() < 3
    assert (perfect > dual).all() and (dual > plain).all()
