"""The wording that the service's messages share with the engine's."""

from lagwatch.phrases import duration, listing, plural, quote

__all__ = ["duration", "listing", "plural", "quote"]
