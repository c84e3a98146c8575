"""The link models. Each delivers what its link adaptation has decided, and says what it needs."""
