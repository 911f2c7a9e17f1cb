"""The former name of `Samples`."""

from swingsim._integrate.samples import Samples as Quantities

__all__ = ["Quantities"]
