"""The checks of a refresh, in order. Each takes the evidence and returns a warning or None."""

from ...results import StatusWarning
from .accuracy import error_unconfirmed, short_memory
from .control import controller_seen, direction_unclear, loop_not_ruled_out
from .excitation import no_response, weak_excitation, with_method_suggested
from .linearity import nonlinear
from .noise import coloured_noise, feedback
from .recent_fits import Evidence
from .residuals import errors_unexplained
from .truncation import response_truncated

DATA_FAULTS = ("controller_seen", "weak_excitation", "response_truncated", "no_response")
"""The warnings under which there is no model to speak of."""
_SECOND_THOUGHTS = (short_memory, error_unconfirmed, loop_not_ruled_out, errors_unexplained)
"""What else holds `converged` back. Only the first that applies is given."""


def review(evidence: Evidence) -> tuple[list[StatusWarning], bool]:
    """The warnings that a refresh gives, blocking ones first, and whether y responds to u at all."""
    silent = no_response(evidence)
    controller = controller_seen(evidence)
    found = [controller, weak_excitation(evidence, responds=silent is None)]
    if not controller:  # a controller's inverse has a long tail, and more lags would only show more of it
        found.append(response_truncated(evidence, responds=silent is None))
        if not (found[-1] and evidence.recent_fits.integration_slope is not None):
            found.append(silent)
    if has_model := not any(found):
        found.append(next(filter(None, (check(evidence) for check in _SECOND_THOUGHTS)), None))
    found.append(nonlinear(evidence, has_model=has_model))
    if not controller and not silent:
        found.append(direction_unclear(evidence))
    if not evidence.plain.is_singular:
        found += [feedback(evidence), coloured_noise(evidence)]
    return with_method_suggested(evidence, [warning for warning in found if warning]), silent is None
