"""What the bridges' tests share."""

import pytest

from harness.traffic import SMALL, Remote


class Joined(Remote):
    """A bound session."""

    def rows(self):
        """Each sample's u and y by its stamp, with None for a missing value."""
        rows = [line.split(",") for line in self.get("/samples").text.splitlines()[1:]]
        return {float(t): tuple(float(cell) if cell else None for cell in cells) for t, *cells in rows}


@pytest.fixture
def bind():
    """Make a session and bind it, as `bind(service, name, period, **binding)`."""

    def make(service, name, period, **binding):
        session = Joined(service, name, SMALL | {"sample_period": period})
        service.http.put(session.path + "/signals", json=binding).raise_for_status()
        return session

    return make
