"""GENCLS: the classical machine."""

from swingsim._components.component import Source


class GENCLS(Source):
    """A voltage of constant magnitude. With H = 0 it is an infinite bus."""

    values = "H D"
    requires = "H >= 0, D >= 0"
