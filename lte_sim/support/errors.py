"""The exceptions and the warning that users can meet."""


class InputError(ValueError):
    """A scenario, input file, argument or result folder cannot be used. The message says why."""


class RunError(RuntimeError):
    """A run failed or a study stopped early. Runs that had finished are kept."""


class SimulationWarning(UserWarning):
    """The results are usable, but leave out something that the reader should know about."""
