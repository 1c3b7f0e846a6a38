"""The checks of a refresh, in order. Each takes the evidence and returns a warning or None."""

from ..results import StatusWarning
from .accuracy import error_unconfirmed, short_memory
from .evidence import Evidence
from .excitation import no_response, weak_excitation
from .noise import coloured_noise, feedback
from .truncation import response_truncated

DATA_FAULTS = ("weak_excitation", "response_truncated", "no_response")
"""The warnings under which there is no model to speak of."""


def review(evidence: Evidence) -> tuple[list[StatusWarning], bool]:
    """The warnings that a refresh gives, blocking ones first, and whether y responds to u at all."""
    silent = no_response(evidence)
    found = [weak_excitation(evidence, responds=silent is None), silent]
    if not silent and not evidence.plain.is_singular:
        found.append(response_truncated(evidence))
    if not any(found):
        found.append(short_memory(evidence) or error_unconfirmed(evidence))
    if not evidence.plain.is_singular:
        found += [feedback(evidence), coloured_noise(evidence)]
    return [warning for warning in found if warning], silent is None
