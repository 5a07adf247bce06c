"""Who is who in several incomplete lists, and how many people there are in all."""

from linkcr._warnings import LinkcrWarning

__version__ = "0.1.0"

__all__ = ["LinkcrWarning"]
