"""A file gives the text that was saved, in each encoding that the manual accepts."""

from pathlib import Path

import numpy as np
import pytest

from lte_sim.scenario.files.text import decode

WESTERN = ["Müller", "Café Süd", "45°", "µs", "Besançon", "Åre", "Größe", "5 €", "São João", "A"]
OTHERS = ["尺亮角粗", "\u22122.25", "Москва", "🚗", "Łódź", "東京"]
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
def test_a_table_with_a_few_names_is_read_as_it_was_saved(encoding):
    random = np.random.default_rng(0)
    words = WESTERN + OTHERS * (encoding in UNICODE)
    for _ in range(40):
        rows = [f"{i},{random.normal():.3f},a" for i in range(random.choice([1, 3, 30, 600]))]
        for place in random.integers(len(rows), size=random.integers(1, 4)):
            rows[place] += random.choice(words)
        text = "\n".join(["time_s,snr_db,site", *rows, ""])
        assert decode(text.replace("\n", "\r\n").encode(encoding), Path("a")).text == text
