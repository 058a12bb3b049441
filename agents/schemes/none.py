"""No control."""

from ..base import Controller


class NoControl(Controller):
    """The batteries stand idle."""
