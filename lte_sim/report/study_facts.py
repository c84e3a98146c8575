"""The settings that a study's finished runs had, from its manifest."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from lte_sim.phy.standards.layout import CellList
from lte_sim.results.design import release_of, settings_at
from lte_sim.results.reader import Results, first_point
from lte_sim.results.runs import read_batches
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.user_files import with_masts
from lte_sim.support.errors import InputError


class Point(NamedTuple):
    """A point of the sweep, and the policies that have a finished run there."""

    labels: dict[str, Any]
    settings: Settings
    policies: list[Policy]
    release: tuple[int, ...]  # The first two numbers of the version that ran it.


def points(results: Results) -> list[Point]:
    keys = results.sweep_keys
    found = []
    groups = results.summary.groupby(keys, sort=False) if keys else [((), results.summary)]
    for values, runs in groups:
        labels = dict(zip(keys, values, strict=True))
        ran = set(runs["policy"])
        settings = _settings(results, labels)
        found.append(
            Point(
                labels,
                settings,
                [p for p in settings.policies if p.name in ran],
                release_of(results),
            )
        )
    return found


def first_settings(results: Results) -> Settings:
    """The settings of the first run."""
    return _settings(results, {key: results.summary[key].iloc[0] for key in results.sweep_keys})


def first_network(results: Results) -> Results | None:
    """The runs at the first point of the sweep that schedules several cells."""
    networks = (point for point in points(results) if cell_count(point.settings) > 1)
    return next((results.select(point.labels) for point in networks), None)


def point_having(results: Results, metric_or_table: str) -> Results | None:
    """The runs at the first point of the sweep that has it, if any does."""
    try:
        return first_point(results, metric_or_table)
    except InputError:
        return None


def user_count(results: Results) -> int:
    """In the first run. The logs know it even where a file, and not the scenario, gave it."""
    return len(next(read_batches(results, "users", ["user"])))


def promised_bps(results: Results) -> dict[int, float]:
    """Each promised user's rate in the first run, by its number."""
    rates = next(read_batches(results, "users", ["promised_bps"])).column(0).to_pandas()
    return dict(rates.dropna().items())


def cell_count(settings: Settings) -> int:
    """The cells that are scheduled."""
    return settings.cell.sectors if settings.cell.is_network else 1


def dropped_at_random(settings: Settings) -> bool:
    """If so, a user's number means nothing from one replication to the next."""
    return any(group.random_drop for group in settings.users)


def caveats(results: Results) -> str:
    """What a reader must know about the link models, in a sentence or two."""
    return " ".join(dict.fromkeys(p.settings.link.kind.caveat for p in points(results))).strip()


def missing_rival(results: Results) -> str:
    """A sentence, if prediction gains over stale reports and no policy tries without any."""
    summary = results.summary
    csi = {
        (*point.labels.values(), p.name): p.csi for point in points(results) for p in point.policies
    }
    kinds = list(csi.values())
    if "none" in kinds or "stale" not in kinds:
        return ""
    scores = summary[["log_utility", "cell_throughput_bps"]]
    if "deadline_miss_rate" in summary:
        scores = -summary[["deadline_miss_rate"]]
    used = [csi[tuple(row)] for row in summary[[*results.sweep_keys, "policy"]].to_numpy(object)]
    predicts = [kind not in ("stale", "perfect") for kind in used]
    if not (scores[predicts].mean() > scores[[kind == "stale" for kind in used]].mean()).any():
        return ""
    return (
        'Prediction does better than stale reports here, but no policy ran with csi = "none". One '
        "that ignores the reports may do as well, so add it before you credit prediction."
    )


def _settings(results: Results, labels: Mapping[str, Any]) -> Settings:
    settings = settings_at(results, labels)
    if not settings.cell.sites_file:
        return settings
    if "cell_lists" not in results.manifest:  # Up to 0.5 a folder had only the file's text.
        return with_masts(settings, results.manifest["inputs"], was_run=True)
    point = int(results.select(dict(labels)).logs[0].run.split("-")[0])
    lists = next(own for own in results.manifest["cell_lists"] if point in own["points"])
    cell = settings.cell.with_cell_list(CellList.from_lists(lists))
    return settings.model_copy(update={"cell": cell})
