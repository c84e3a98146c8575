"""What users' own code can decide on transport blocks, and what it is shown."""

import copy

import numpy as np
import pytest

import lte_sim
from lte_sim import Decision, InputError, RunError
from lte_sim.radio.fading.channel import Channel

from helpers import quietly, run, scenario

BLOCKS = "transport-block"
TWO = {"transmit": 2, "receive": 2}
CQI = {"csi": "stale", "feedback": "subband-cqi", "rate_control": "olla"}
STREAM = {"traffic": "constant", "rate_kbps": 200, "packet_bytes": 100}
LOGGED = {"log": {"blocks": True}, "duration_s": 0.1}
NETWORK = {"sites": 3, "site_distance_m": 300, "scheduled": "all"}


def in_turn(view):
    row = view.symbol // 14 % view.users.size
    return np.full(view.width.size, row), np.full(
        view.width.size, view.power_budget / view.width.sum()
    )


def watched(users, policy, ask, **keys):
    """What `ask(view)` gives at each call of an allocator that serves users in turn."""
    seen = []

    def watcher(view):
        seen.append(ask(view))
        return in_turn(view)

    return seen, run(users, policy | {"allocator": watcher}, BLOCKS, **LOGGED | keys)


def test_a_decision_is_not_trimmed_to_a_short_queue_but_a_pair_is():
    users = STREAM | {"snr_db": 25}
    allocators = in_turn, lambda view: Decision(*in_turn(view))
    pair, final = (run(users, {"allocator": one}, BLOCKS, **LOGGED).blocks for one in allocators)
    assert pair.resource_blocks.median() < 4 and set(final.resource_blocks) == {6}


@pytest.mark.parametrize("policy", [{}, CQI])
@pytest.mark.parametrize(("mcs", "rank"), [([9], 1), ([20, 3], 2), ([28], 2)])
def test_rates_and_ranks_are_sent_as_they_stand(policy, mcs, rank):
    def decide(view):
        rows = view.users.size
        return Decision(*in_turn(view), np.tile(mcs, (rows, 1)), np.full(rows, rank))

    users = [{"snr_db": -8}, STREAM | {"snr_db": 20}]
    policy = policy | {"allocator": decide, "transmission": "closed-loop"}
    blocks = run(users, policy, BLOCKS, antennas=TWO, **LOGGED).blocks.query("attempt == 1")
    assert set(blocks.user) == {0, 1} and set(blocks["rank"]) == {rank}
    assert (blocks.mcs == np.resize(mcs, 2)[blocks.codeword]).all()


def test_a_rank_alone_leaves_the_mcs_to_the_rate_control():
    def one_layer(view):
        return Decision(*in_turn(view), rank=np.ones(view.users.size, int))

    policies = [
        {"name": "own", "allocator": one_layer},
        {"name": "key", "allocator": in_turn, "rank": 1},
    ]
    policies = [policy | {"transmission": "open-loop"} for policy in policies]
    own, key = run(
        {"snr_db": 25}, policies, BLOCKS, antennas=TWO, **LOGGED
    ).summary.cell_throughput_bps
    assert own == key > 0


@pytest.mark.parametrize("allocator", ["dual", "round-robin", in_turn])
def test_a_constant_rate_control_is_the_fixed_one_in_a_network_with_queues(allocator):
    def always(view, user, power):
        assert ((user >= 0) == (power > 0)).all()
        return np.full(view.users.size, 28)

    users = [{"count": 4, "random_drop": True}, STREAM | {"count": 4, "random_drop": True}]
    policies = (
        {"name": "own", "rate_control": always},
        {"name": "key", "rate_control": "fixed", "mcs": 28},
    )
    shared = {"allocator": allocator, "weights": "fixed"}
    blocks = run(
        users, [shared | policy for policy in policies], BLOCKS, cell=NETWORK, **LOGGED
    ).blocks
    own, key = (blocks[blocks.policy == name] for name in ("own", "key"))
    assert set(own.mcs) == {28} and own.cell.nunique() > 1
    assert own.payload_bits.sum() == pytest.approx(key.payload_bits.sum(), rel=0.02)


def test_each_block_is_acknowledged_once_to_its_own_cell_four_slots_later():
    users, policy = {"count": 12, "random_drop": True}, CQI | {"transmission": "open-loop"}
    seen, results = watched(users, policy, lambda view: view, cell=NETWORK, antennas=TWO)
    heard = [
        (
            view.cell,
            round(ack.sent_s * 1000),
            ack.user,
            ack.codeword,
            ack.rank,
            ack.mcs,
            ack.attempt,
            ack.decoded,
        )
        for view in seen
        for ack in view.acks
    ]
    waits = [round(1000 * (view.time_s - ack.sent_s)) for view in seen for ack in view.acks]
    blocks = results.blocks.assign(
        slot=lambda b: b.symbol // 14, decoded=lambda b: b.outcome == "decoded"
    )
    columns = ["cell", "slot", "user", "codeword", "rank", "mcs", "attempt", "decoded"]
    sent = blocks[blocks.slot < 70][columns].itertuples(index=False, name=None)
    assert sorted(ack for ack in heard if ack[1] < 70) == sorted(sent)
    assert min(waits) == 4 and not all(ack[-1] for ack in heard)


def test_the_cqi_its_age_and_the_oldest_packet():
    users, keys = (
        STREAM | {"snr_db": 9, "rate_kbps": 4000, "packet_bytes": 500},
        {"csi": {"feedback_delay_ms": 3}},
    )
    policy = CQI | {"feedback": "wideband-cqi"}
    seen, results = watched(users, policy, lambda view: view, **keys)
    logged = results.timeline.set_index("symbol").cqi
    assert logged.nunique() > 3 and all((view.cqi == logged[view.symbol]).all() for view in seen)
    # Reports are made on the last symbol of each 5 ms, and take 3 ms.
    ages = {(view.symbol // 14 % 5, round(view.report_age_s[0] * 14_000)) for view in seen}
    assert ages == {(slot % 5, 14 * slot + 1) for slot in range(3, 8)}
    sent = results.blocks.query("attempt == 1")
    for view in seen[:20]:
        assert view.head_bits[0] == 4000 - sent[sent.symbol < view.symbol].payload_bits.sum() % 4000
    assert watched(users, {}, lambda view: view.cqi)[0][0] is None


def test_block_sizes_are_the_standards_and_risks_come_true():
    def decide(view):
        sizes.append(view.block_bits(np.arange(view.width.size), [0, 28]).tolist())
        risks.append(view.error_probability(0, view.width > 0, 14))
        return Decision(*in_turn(view), mcs=[14])

    sizes, risks, link = [], [], {"model": BLOCKS, "max_transmissions": 1}
    found = run({"snr_db": 10}, {"allocator": decide}, BLOCKS, link=link, duration_s=2).summary
    assert sizes[0] == [152, 4392]  # TS 36.213, Table 7.1.7.2.1-1, on 6 resource blocks.
    assert np.mean(risks) == pytest.approx(found.predicted_error_rate[0], rel=0.02)
    assert found.error_rate[0] == pytest.approx(np.mean(risks), abs=0.04)


@pytest.mark.parametrize("user", [{}, {"profile": "CDL-D"}, {"speed_kph": 1500, "k_factor_db": 3}])
def test_with_perfect_csi_ahead_is_what_will_be_shown(user):
    link = {"model": BLOCKS, "max_transmissions": 1}
    seen, _ = watched(user, {"csi": "perfect"}, lambda v: (v.cnr, v.ahead(23)[0]), link=link)
    now, later = np.array(seen).swapaxes(0, 1)
    np.testing.assert_allclose(later[:-23], now[23:], rtol=1e-6)


@pytest.mark.parametrize(
    "csi", ["predicted", pytest.param("learned", marks=pytest.mark.long), "perfect"]
)
def test_asking_changes_no_result(csi):
    def curious(view):
        return [view.ahead(steps) for steps in (1, 30)], view.error_probability(0, [0], 5)

    policy, keys = {"csi": csi, "transmission": "closed-loop"}, {"antennas": TWO}
    (_, quiet), (_, asking) = (watched(None, policy, ask, **keys) for ask in (id, curious))
    assert asking.blocks.equals(quiet.blocks)


def test_a_forecast_further_ahead_is_less_certain():
    def share(view):
        return [e.sum() / (c + e).sum() for c, e in map(view.ahead, (0, 1, 3, 200))]

    shares = np.mean(watched({"speed_kph": 60}, {}, share)[0], axis=0)
    assert (np.diff(shares) > 0).all() and shares[0] < 0.3 and shares[-1] > 0.95


def everything(view):
    names = [name for name in dir(view) if name[0] != "_" and not callable(getattr(view, name))]
    assert {"acks", "cqi", "average_bps", "queue_bits"} < set(names)
    fields = {name: getattr(view, name) for name in names} | {"ahead": view.ahead(5)}
    fields["risk"] = [view.error_probability(row, [0], 10) for row in range(view.users.size)]
    return view.symbol // 14, repr({name: np.asarray(x).tolist() for name, x in fields.items()})


def first_difference(policy, change, monkeypatch):
    """The first slot in which anything that an allocator is shown follows the change."""
    users = [{"snr_db": 12, "min_rate_kbps": 900}, STREAM | {"rate_kbps": 2000, "deadline_ms": 9}]
    policy = policy | {"weights": "guaranteed-rate"}
    usual, _ = watched(users, policy, everything)
    change(monkeypatch)
    changed, _ = watched(users, policy, everything)
    return next(a[0] for a, b in zip(usual, changed, strict=False) if a != b)


@pytest.mark.parametrize("policy", [{}, CQI, {"csi": "perfect"}])
def test_no_decoding_shows_before_its_acknowledgement(policy, monkeypatch):
    def fail_from_slot_40(monkeypatch):
        def draws(streams, codewords):
            for slot, own in enumerate(usual(streams, codewords)):
                yield own - (slot >= 40) * 2.0

        usual = lte_sim.radio.links.transport_block._decoding_draws
        monkeypatch.setattr("lte_sim.radio.links.transport_block._decoding_draws", draws)

    assert 44 <= first_difference(policy, fail_from_slot_40, monkeypatch) <= 46


@pytest.mark.parametrize("policy", [{}, {"csi": "learned"}, CQI | {"csi": "predicted"}])
def test_the_channels_future_does_not_show(policy, monkeypatch):
    def fade_from_slot_43(monkeypatch):
        def ahead(channel, first):
            gains = usual(channel, first)
            channel._gains[max(43 * 14 - first, 0) :] *= 0.3
            return gains

        usual = Channel.ahead
        monkeypatch.setattr(Channel, "ahead", ahead)

    assert 44 <= first_difference(policy, fade_from_slot_43, monkeypatch) <= 47


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"mcs": [29, 29]}, "mcs must be from 0 to 28 here, not 29"),
        ({"mcs": [-1, -1]}, "not -1"),
        ({"mcs": [3]}, r"mcs must be 2 integers, one for each row, not int64 of shape \(1,\)"),
        ({"mcs": [3.0, 3.0]}, "not float64"),
        ({"mcs": [[1], [1, 2]]}, "mcs must be 2 integers"),
        ({"rank": [2, 2]}, "rank must be 1 here, not 2"),
        ({"rank": 1}, "rank must be 2 integers"),
    ],
)
def test_a_wrong_decision_names_the_policy_the_slot_and_the_value(more, cause):
    def decide(view):
        return Decision(*in_turn(view), **more if view.symbol == 42 else {})

    with pytest.raises(RunError, match=f"policy 'p'.*in slot 3, at symbol 42, .*{cause}"):
        run(None, {"allocator": decide}, BLOCKS)


@pytest.mark.parametrize(("answer", "cause"), [(None, "not None"), ([40, 40], "not 40")])
def test_so_does_a_wrong_rate(answer, cause):
    with pytest.raises(RunError, match=f"policy 'p'.*in slot 0.*{cause}"):
        run(None, {"rate_control": lambda view, user, power: answer}, BLOCKS)


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda view: view.ahead(-1), "steps must be whole, from 0 to 1000, not -1"),
        (lambda view: view.block_bits([], 3), "at least one column"),
        (lambda view: view.block_bits([6], 3), "columns must be whole, from 0 to 5"),
        (lambda view: view.error_probability(0, [0], 29), "mcs must be whole, from 0 to 28"),
        (lambda view: copy.deepcopy(view).ahead(1), "only the view of a run"),
    ],
)
def test_a_wrong_question_is_refused(ask, cause):
    with pytest.raises(RunError, match=cause):
        watched(None, {}, ask)


def test_a_view_that_has_passed_answers_nothing():
    with pytest.raises(ValueError, match="symbol 0, which has passed"):
        watched(None, {}, lambda view: view)[0][0].ahead(1)


def test_other_links_take_a_decision_but_no_rates():
    assert run(None, {"allocator": lambda v: Decision(*in_turn(v))}).summary.band_use[0] == 1
    with pytest.raises(RunError, match="only with link"):
        run(None, {"allocator": lambda view: Decision(*in_turn(view), mcs=[1, 1])})
    with pytest.raises(InputError, match="one of your own needs link"):
        run(None, {"rate_control": in_turn}, "discrete")


@pytest.mark.long
def test_a_rate_control_from_a_file_is_recorded_and_described(tmp_path):
    (tmp_path / "rate.py").write_text(
        "def five(view, user, power):\n    return 0 * view.users + 5\n"
    )
    source = scenario(None, {"rate_control": f"{tmp_path}/rate.py:five"}, BLOCKS)
    assert quietly(source, tmp_path / "out").summary.mcs[0] == 5
    assert "rate.py:five" in lte_sim.write_report(lte_sim.load(tmp_path / "out")).read_text()


@pytest.mark.long
def test_a_study_with_objects_for_every_part_has_a_report(tmp_path):
    def hold(reports):
        return np.stack([reports.history[0]] * len(reports.ages_s))

    policy = {"allocator": in_turn, "csi": hold, "rate_control": lambda v, u, p: 0 * v.users}
    page = lte_sim.write_report(quietly(scenario(None, policy, BLOCKS), tmp_path / "out"))
    assert "uses the rate control" in page.read_text()
