"""What all tables of keys share."""

from pydantic import BaseModel, ConfigDict

MAX_DURATION_S, MAX_RUNS = 3600, 100_000


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)
