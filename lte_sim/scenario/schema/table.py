"""What all tables of keys share."""

from pydantic import BaseModel, ConfigDict

MAX_USERS, MAX_DURATION_S, MAX_RUNS = 1000, 3600, 100_000
LOWEST_SNR_DB, HIGHEST_SNR_DB = -60, 130


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)
