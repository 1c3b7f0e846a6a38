"""What the page needs, beyond a plot, to show a process model."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

from lagwatch import Process


@lru_cache(maxsize=32)
def tunings_of(process_json: str | bytes) -> dict[str, Any]:
    """For each form of controller that can hold the plant: the loop's responses from calm to brisk, and today's."""
    from lagwatch.process.plot import responses_of

    process, found = Process.model_validate_json(process_json), dict[str, Any]()
    for form in ("PI", "PID"):
        with suppress(ValueError):
            responses, present = responses_of(process, form)
            advised = process.tune(form).closed_loop_time
            found[form] = {
                "responses": [response.model_dump(mode="json") for response in responses],
                "advised": min(
                    range(len(responses)), key=lambda at: abs(responses[at].tuning.closed_loop_time - advised)
                ),
                "present": present and present.model_dump(mode="json"),
            }
    return found
