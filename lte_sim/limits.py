"""Limits that hold for a scenario's keys and for users' files alike."""

MAX_USERS = 1000
LOWEST_SNR_DB, HIGHEST_SNR_DB = -60, 130
