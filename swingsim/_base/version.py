"""The installed version of swingsim."""

from importlib.metadata import version

__version__ = version("swingsim")
