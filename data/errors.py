"""What the user is told when a data set is missing or unusable."""


class DatasetUnavailable(FileNotFoundError):
    """A data set cannot be had. The message says which, how to get it and where to put it."""


class DatasetError(ValueError):
    """A data file or a loader's setting is at fault. The message names it, and the remedy."""
