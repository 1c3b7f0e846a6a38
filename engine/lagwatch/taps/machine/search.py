"""The search for a block size, under `decimate` "auto": a layer over the fixed-block identifier.

There is only ever one lattice. When the loop stops and the run has not converged, the coarse fits say how long the
response is. If another block size suits that better, the run starts afresh on that size's ring, so it loses no time.
After a change the search begins again at 1. All this happens at points that depend on the samples alone.
"""

import math

import numpy as np

from ...config import SPARE_ROWS
from ...results import Event
from ...runtime.linalg import one_thread
from ..core import scatter
from ..guards import coarse_fits, verdicts
from ..guards.recent_fits import RecentFits
from ..guards.regression import neighbour_correlation
from ..intake import blocks, outliers, recent
from . import loop
from .fixed_block import NO_TRACE, FixedBlockIdentifier
from .row_step import ALARM, DONE
from .state import restart, restart_past

_TAIL_SHARE = 0.1
"""The response has ended where what is left of it is under this share of what `epsilon` allows."""
_MARGIN = 1.5
"""The lags are to span this many times what the coarse fits are sure of, since they see a faint tail late."""
_FEWEST_LAGS = 16
"""A block is never made so long for the sake of noise that the response spans fewer lags than this."""
_TOO_COARSE = 4
"""The search turns back once the response spans under this many lags."""
_STALLED = 2.0
"""A run is stalled at this many times the rows at which it could first have converged."""
_SMOOTH = 0.8
"""Where the blocks of u follow each other this closely, averaging takes out noise and leaves the signal."""


def _is_smooth(scale: recent.Scale | None) -> bool:
    u = np.empty(0) if scale is None else scale.u[~np.isnan(scale.u)]
    return len(u) > 1 and neighbour_correlation(u - u.mean()) > _SMOOTH


class SearchingIdentifier(FixedBlockIdentifier):
    """Identifies a plant at a block size of its own choice."""

    def _act(self, recent_fits: RecentFits, *, alarm: bool) -> list[Event]:
        events = super()._act(recent_fits, alarm=alarm)
        if self.count("converged_at") or self.count("replaying"):
            return events
        if events:
            self._switch(1, None, recent_fits)
            return events
        with one_thread():
            size = self._better_size(recent_fits)
        self._switch(size, recent_fits.at(size), recent_fits)
        return events

    def _better_size(self, recent_fits: RecentFits) -> int:
        """The block size to go on with."""
        config, size = self.config, self.count("block_size")
        length = coarse_fits.response_length(recent_fits.coarse_fits, _TAIL_SHARE * config.epsilon)
        faults = {warning.code for warning in self.snapshot.warnings if warning.blocking}
        wanted = 2 ** math.ceil(math.log2(max(1, _MARGIN * length / config.max_length)))
        if wanted <= size:
            is_stalled = self.count("rows") > _STALLED * config.rows_to_stop
            is_cut = "response_truncated" in faults
            lags_spanned = length / size
            has_room = lags_spanned * (1 + is_cut) >= 2 * min(_FEWEST_LAGS, config.max_length / 4)
            is_too_coarse = bool(recent_fits.coarse_fits) and lags_spanned < min(_TOO_COARSE, config.max_length / 16)
            if is_stalled and has_room and (is_cut or _is_smooth(recent_fits.at(2 * size))):
                wanted = 2 * size
            elif is_cut or not is_too_coarse:
                return size
        if wanted > size and recent_fits.integration_slope is not None:
            return size
        needed = 2 * config.max_length + config.noise_reach + SPARE_ROWS
        ready = [one.size for one in recent_fits.scales if one.size <= wanted and np.isfinite(one.y).sum() > needed]
        return max([*ready, min(size, wanted)])

    def _switch(self, size: int, scale: recent.Scale | None, recent_fits: RecentFits) -> None:
        """Start the run afresh at another block size, on the blocks that its ring holds."""
        state, v = self.state, self.state.variables[0]
        if size == v["block_size"]:
            return
        counted = int(v["outliers"])
        restart(state, self.config)
        restart_past(state, self.config, from_start=bool(scale and scale.is_whole))
        self.snapshot = self.snapshot._replace(warnings=[])
        blocks.begin(v, size, 0, 0.0, 0, 0.0, 0)
        if scale:
            self._replay(scale, recent_fits)
        outliers.set_count(v, counted)
        (u, y), (u_count, y_count), slots = recent.open_block(state, size)
        blocks.begin(v, size, slots, u, int(u_count), y, int(y_count))

    def _replay(self, scale: recent.Scale, recent_fits: RecentFits) -> None:
        """The rings stand still meanwhile, so what has been worked out from them holds throughout."""
        state, v = self.state, self.state.variables[0]
        means = np.column_stack([scale.u, scale.y])
        if scale.is_whole and self.config.start == "steady":
            # The first block may already hold a step, and then only the first sample shows the plant at rest.
            means = np.vstack([(v["first_u"], v["first_y"]), means])
        loop.set_replaying(v, True)
        index, reason = loop.advance(state, means, 0, NO_TRACE)
        while reason != DONE:
            self._pause(recent_fits, alarm=reason == ALARM)
            index, reason = loop.advance(state, means, index, NO_TRACE)
        if verdicts.needs_refresh(state, self.config, alarm=False):
            self._pause(recent_fits, alarm=False)
        scatter.settle(state)
        loop.set_replaying(v, False)
