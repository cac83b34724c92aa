"""Tell how large a summary this service would accept in place of a model's own, for advice."""

from app.models.views.sliced_view import SlicedView
from app.models.views.view import View
from app.settings import Settings


def room_for(view: View, settings: Settings) -> int:
    """Return the most bytes that a summary of the same rows, or of each slice, could take."""
    limit = settings.max_state_bytes
    if not isinstance(view, SlicedView) or not (spec := view.model.spec).kept_rows:
        return limit
    # All slices share the limit with the next batch, but one of few rows holds only those.
    as_rows = 8 * view.index.n_rows * (spec.n_features + spec.n_targets + 1)
    return limit if 2 * as_rows <= limit else limit // (len(view.index) + 1)
