"""What the handsets answer to a grant. It is all that a base station learns of their decoding."""

from dataclasses import dataclass

from lte_sim.support.arrays import Floats, Records, record_type

# The ACK or NACK of one codeword, beside what it answers.
ACKNOWLEDGEMENT = record_type(
    is_nack=bool,
    failed_bits=float,
    cell=int,
    attempt=int,  # 0 if nothing was sent.
    rank=int,
    mcs=int,
    olla_loop=int,
    # These count first transmissions: one block, or the subcarriers of one symbol.
    first_transmissions=float,
    errors=float,
    at_lowest=float,  # The number that had no lower rate to use.
    at_highest=float,  # The number that had no higher rate to use.
)


@dataclass(slots=True)
class Acknowledgements:
    """All users' answers to one step. Times are in symbols."""

    records: Records  # (codewords, users), of `ACKNOWLEDGEMENT`.
    decoded_bits: Floats  # (users,)
    sent_at: int  # The start of the step that they answer.
    heard_at: int  # The first decision that can use them.
