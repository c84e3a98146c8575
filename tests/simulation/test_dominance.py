"""A seeded slice of analysis/dominance.py: one random scenario for each of its rules."""

import pytest

import dominance

pytestmark = pytest.mark.long

# These draw small scenarios. The search itself is for the rest.
SEEDS = {"power": 3, "antennas": 2, "knowledge": 2, "rank": 29, "outer-loop": 5}
SEEDS |= {"queue-power": 7, "queue-knowledge": 9}
SEEDS |= {"network-antennas": 13, "network-rejection": 13, "network-rank": 6}


@pytest.mark.parametrize("name", dominance.RULES)
def test_what_should_help_does_no_harm(name, monkeypatch):
    monkeypatch.setattr(dominance, "BASE", dominance.BASE | {"duration_s": 0.3, "warmup_s": 0.15})
    assert dominance.numbered_trial([name], SEEDS.get(name, 0), number=0) == (name, [])


@pytest.mark.parametrize(
    ("draw", "score"),
    [(dominance.cell, "geometric mean of throughputs"), (dominance.queues, "packets on time")],
)
def test_the_search_finds_a_loss_that_is_there(draw, score):
    def short(pick):
        plain = {"policies.transmission": "diversity", "duration_s": 0.15, "warmup_s": 0.02}
        return draw(pick) | dominance.INFORMED | plain

    def jammed(keys):
        return [({"users": [group | {"snr_db": -10} for group in keys["users"]]}, {})]

    losses = dominance.trial(dominance.Rule(short, jammed, 0.97), "0")
    assert score in [loss.score for loss in losses if loss.ratio < 0.9]
