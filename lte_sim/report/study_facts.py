"""What a study's manifest says about its model."""

from lte_sim.link.base import Link
from lte_sim.link.models import LINK_MODELS
from lte_sim.results.reader import Results
from lte_sim.scenario.validators import spelled


def link_models(results: Results) -> list[type[Link]]:
    """Those that the runs used, in their order."""
    swept = "link.model" in results.sweep_keys
    names = (
        results.summary["link.model"] if swept else [results.manifest["scenario"]["link"]["model"]]
    )
    return list(dict.fromkeys(LINK_MODELS[spelled(name, LINK_MODELS)] for name in names))


def caveats(results: Results) -> str:
    """What a reader must know about the link models, in a sentence or two."""
    return " ".join(model.caveat for model in link_models(results) if model.caveat)
