"""NR's block sizes against the standard's examples, and its errors against a real decoder."""

import numpy as np
import pandas as pd
import pytest

from lte_sim import InputError, block_error_rate
from lte_sim.phy.coding.decoder import combined_failure, with_kind
from lte_sim.phy.coding.grid import Sampling, dmrs_grid
from lte_sim.phy.coding.ldpc import block_size, ldpc_code

import ldpc
from tables import REFERENCE

EXAMPLES = pd.read_csv(REFERENCE / "nr_block_sizes.csv")


def rms(errors):
    return np.sqrt((errors**2).mean())


def test_the_formula_gives_every_examples_size():
    e, rate = EXAMPLES, EXAMPLES.rate_x1024 / 1024
    elements = np.minimum(156, 12 * e.symbols - e.dmrs_elements - e.x_overhead) * e.resource_blocks
    assert (block_size(elements * rate * e.bits_per_symbol * e.layers, rate) == e.tbs).all()


def test_the_keys_give_the_size_and_the_code_blocks_of_each_example_that_they_can_express():
    ends = [(control, 14) for control in (1, 2, 3)] + [(2, end) for end in range(4, 14)]
    grids = {
        (end - control, 12 * (end - control) - len(dmrs_grid(control, dmrs, end).data))
        for control, end in ends
        for dmrs in (1, 2, 3, 4)
    }
    found = [
        e
        for e in EXAMPLES.itertuples()
        if (e.symbols, e.dmrs_elements) in grids and e.layers <= 2 and not e.x_overhead
    ]
    assert len(found) == 171
    for e in found:
        code = ldpc_code(ldpc.NAMES[e.mcs_table], 12 * e.symbols - e.dmrs_elements)
        form = code.formats[e.resource_blocks * e.layers, e.mcs]
        assert (form["bits"], form["code_block_bits"]) == (e.tbs, e.code_block_bits_derived)
        assert form["mother_rate"] == {1: 1 / 3, 2: 1 / 5}[e.base_graph_derived]


def test_faded_channels_and_second_transmissions_follow_the_decoder():
    assert rms(ldpc.first_errors(ldpc.measured("fading")[::3])) < 0.2
    assert rms(ldpc.second_errors(ldpc.measured("harq"))) < 0.4


def test_a_repeat_brings_the_energy_of_the_slot_that_it_goes_in():
    grids = dmrs_grid(2, 2), dmrs_grid(2, 2, 6)
    samplings = tuple(Sampling.at(range(2, 14), grid.is_data()) for grid in grids)
    code = ldpc_code("low-se", 132)  # So low a rate repeats every bit, and SNRs simply add.
    arguments = code.formats[50, 0], code, True

    def tenth_db(kinds):
        return ldpc.tenth_db(
            lambda snr: combined_failure(np.full((2, 600), snr), samplings, kinds, *arguments)
        )

    assert tenth_db(with_kind(0, 1, 1)) - tenth_db(0) == pytest.approx(
        10 * np.log10(264 / (132 + 42)), abs=0.05
    )


@pytest.mark.parametrize("keys", [{"mcs": 28}, {"mcs_table": "1024qam"}, {"control_symbols": 4}])
def test_what_nr_lacks_is_refused(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        block_error_rate(np.ones((14, 12)), **{"mcs": 3, "mcs_table": "256qam"} | keys)
