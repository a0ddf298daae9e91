"""The two ways in which a registration ends without a result."""


class InputError(ValueError):
    """An image, file or option cannot be used. The message names the cause and the remedy."""


class Cancelled(Exception):
    """The caller's `cancel` asked the registration to stop."""
