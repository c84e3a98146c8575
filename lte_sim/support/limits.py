"""Limits that hold for a scenario's keys and for users' files alike."""

MAX_USERS, MAX_MASTS = 1000, 100
LOWEST_SNR_DB, HIGHEST_SNR_DB = -60, 130
MOST_LAYERS = 2
