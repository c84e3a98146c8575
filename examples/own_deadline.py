"""A deadline scheduler on the public interface alone: allocator = "own_deadline.py:Deadline".

It takes packets by their deadlines and their channels, and gives each the fewest of its user's best
resource-block groups (RBGs) on which it is safe. It is meant for one layer, and for flows that all
have deadlines.
Run this file to compare it with the built-in `deadline` in the bundled `cars-on-time`.
"""

import numpy as np

import lte_sim

GOLDEN_RATIO = 0.618034  # Its multiples spread any number of RBGs evenly over the band.
GAIN_POWER = 16  # As in the built-in rule.
PACKET_RBGS = 4  # About what a packet takes in `cars-on-time`.


class Deadline:
    """A packet may have the loss that its flow's reliability allows. If more than `crowd` packets
    are waiting, it may have more in proportion, so that the queue clears."""

    def __init__(self, crowd=4, last_chance_risk=0.7):
        self.crowd, self.last_chance_risk = crowd, last_chance_risk

    def __call__(self, view):
        user, mcs = np.full(view.resources.size, -1), np.zeros(view.users.size, int)
        transmissions = np.ones(view.users.size, int)
        packets = view.packets[np.argsort(view.packets.slots_left, kind="stable")]
        loss_factor = max(packets.size / self.crowd, 1)
        while packets.size and (user < 0).any():
            packet = most_pressing(view, packets, user < 0)
            packets = packets[packets.row != packet.row]
            free = best_first(view, packet.row, np.flatnonzero(user < 0))
            reliability = view.flows.reliability[packet.flow]
            most_loss = loss_factor * (1 - reliability) / (1 + packet.held_up)
            if found := self.block(view, packet, free, most_loss):
                columns, mcs[packet.row] = found
                user[columns], transmissions[packet.row] = packet.row, packet.transmissions
        power = (user >= 0) * view.power_budget / view.width.sum()
        return lte_sim.Decision(user, power, mcs=mcs, max_transmissions=transmissions)

    def block(self, view, packet, free, most_loss):
        """The columns and the MCS for this packet, or None if it should wait."""
        every, loss = np.arange(view.mcs_count), 1.0
        for count in range(1, free.size + 1):
            columns = free[:count]
            holding = every[view.block_bits(columns, every) >= packet.bits_through]
            if holding.size:
                loss = risk(view, packet, columns, holding[0])
                if loss <= most_loss:
                    return columns, holding[0]
        if packet.slots_left == 1:
            return (free, holding[0]) if loss < self.last_chance_risk else None
        # A part of the packet may have its share of the loss.
        parts = view.block_bits(free, every) / packet.size_bits
        safe = every[risk(view, packet, free, every) <= most_loss * np.minimum(parts, 1)]
        return (free, safe[-1]) if safe.size else None


def most_pressing(view, packets, is_free):
    """The earliest. If that can wait, a packet whose best free RBGs are good may go before it."""
    if packets[0].slots_left == 1:
        return packets[0]
    rates = np.log1p(view.cnr + view.error_ratio)[packets.row]
    gains = np.sort(rates[:, is_free])[:, -PACKET_RBGS:].mean(axis=1) / rates.mean(axis=1)
    return packets[np.argmax(gains.round(2) ** GAIN_POWER / packets.slots_left)]


def risk(view, packet, columns, mcs):
    return view.error_probability(packet.row, columns, mcs, transmissions=packet.transmissions)


def best_first(view, row, columns):
    """RBGs within 1 dB of each other come in an order that gives diversity."""
    sinr = view.cnr[row, columns] + view.error_ratio[row, columns]
    below_best_db = 10 * np.log10(sinr.max(initial=1e-9) / (sinr + 1e-30))
    return columns[np.argsort(below_best_db // 1 + view.resources[columns] * GOLDEN_RATIO % 1)]


def most_cars(csi):
    policies = [
        {"name": "built in", "allocator": "deadline", "csi": csi},
        {"name": "own", "allocator": Deadline, "csi": csi},
    ]
    overrides = {"policies": policies, "duration_s": 1.5}
    return lte_sim.max_load("cars-on-time", "users.count", 8, 32, at_most=0.01, overrides=overrides)


if __name__ == "__main__":
    for csi in ("none", "predicted"):
        print(csi, most_cars(csi).to_string(), sep="\n")
