"""Learn a dataset's rows into a model, as one entry of its log."""

import asyncio
from dataclasses import dataclass, field

from scipy import sparse

from app.batch.dataset_blocks import blocks
from app.batch.dataset_format import Contents, join
from app.batch.dataset_store import Dataset, Datasets
from app.definition import Model
from app.errors import Refusal, TooLarge
from app.model_settings import BatchOptions, check_later_options, first_options
from app.models.views.replay import Replay
from app.models.writes.writer import Change, Receipt, Writer, digest, keyed
from app.server.hang_ups import stop_if_hung_up
from app.server.threads import Threads
from app.settings import Settings
from app.store.appender import Entry, Write
from app.store.catalog import unknown_model
from sketchcore.errors import InputError
from sketchcore.features import Batch, Layout
from sketchcore.features.relearn import Relearner
from sketchcore.io import Piece
from sketchcore.io.names import count, listing
from sketchcore.named_rows import AnyRows
from sketchcore.rows import Rows
from sketchcore.settings import ModelSettings
from sketchcore.stored import encode_merge, encode_rows
from sketchcore.summaries import Summary, new_summary
from sketchcore.target_scale import on_scale, outside_warning

_MOST_WARNINGS = 20
_OF_A_RELEASE = (
    "An earlier release stored this dataset as its features alone: with no incomplete rows or "
    "text, and with 1 and 0 for levels and booleans. To go on with files like it, upload it again."
)


class Learning:
    """The way in for a dataset's rows. A worker learns one at a time, so streams keep a thread."""

    def __init__(
        self, settings: Settings, writer: Writer, replay: Replay, threads: Threads
    ) -> None:
        self._settings, self._writer = settings, writer
        self._replay, self._threads = replay, threads
        self._turn = asyncio.Lock()

    async def learn(
        self, name: str, datasets: Datasets, dataset_id: str, options: BatchOptions, key: str | None
    ) -> Receipt:
        """Store all of a dataset's rows or none. A known `key` stores nothing."""
        dataset = await datasets.get(dataset_id)
        dataset.check_complete()
        coded = await self._threads.run(dataset.contents.coded_layout)

        async def prepare(stored: Model | None) -> Change:
            if stored is None and not self._settings.auto_create:
                raise unknown_model(name)
            model = _with_options(stored or Model.new(name, ModelSettings()), options)
            async with self._turn:
                learner = _Learner(model, options, dataset, coded, self._settings)
                async for pieces in blocks(datasets, dataset):
                    stop_if_hung_up()
                    rows = await self._threads.run(learner.read, pieces)
                    if rows is not None:
                        past = None if learner.has_rows else await self._past(stored, rows)
                        await self._threads.run(learner.add, rows, past)
                entry = await self._threads.run(learner.entry, key)
            warnings = [*_losses(dataset.contents), *learner.all_warnings()][:_MOST_WARNINGS]
            write = Write(stored, learner.model, entry)
            return Change(write, learner.dropped, warnings, learner.n_outside)

        return await self._writer.change(name, prepare)

    async def _past(self, model: Model | None, rows: AnyRows) -> Summary | None:
        """Return the summary from which `anchored` guesses the solution. It may be stale."""
        if model is None or model.layout is None or not model.spec.needs_anchor(rows):
            return None
        return await self._replay.summary_of(model)


@dataclass
class _Learner:
    """One pass over a dataset. Its first block waits as rows, since few rows are logged so."""

    model: Model
    options: BatchOptions
    dataset: Dataset
    coded: Layout
    limits: Settings
    dropped: int = 0
    warnings: dict[str, None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        contents = self.dataset.contents
        self._reader = Relearner(self.coded, contents.origin, contents.drop_first, self.limits)
        self._first: AnyRows | None = None
        self._past: Summary | None = None
        self._summary: Summary | None = None
        self._n_read = self._n_rows = self.n_outside = 0

    @property
    def has_rows(self) -> bool:
        return self._n_rows > 0

    def read(self, pieces: list[Rows]) -> AnyRows | None:
        """Return the next block as the model reads it, and let the model learn its layout."""
        rows = join(pieces)
        try:
            batch = self._batch(rows).checked(self.model.settings)
        except InputError as error:
            detail = Piece(b"", rows_before=self._n_read).trace(str(error))
            raise error.reworded(f"Dataset {self.dataset.id} cannot be learned. {detail}") from None
        self._n_read += len(rows)
        inside = batch.in_range(self.model.settings)
        self.dropped += inside.dropped
        self.n_outside += inside.dropped - batch.dropped
        self.warnings |= dict.fromkeys(batch.warnings)
        self._check_work()
        return None if inside.rows is None else on_scale(inside.rows, self.model.settings)

    def all_warnings(self) -> list[str]:
        """Return one warning for the rows that `target_range` dropped, and those of the blocks."""
        dropped = [outside_warning(self.n_outside, self.model.settings)] if self.n_outside else []
        return [*dropped, *self.warnings]

    def add(self, rows: AnyRows, past: Summary | None) -> None:
        if not self.has_rows:
            self._first, self._past = rows, past
        else:
            if self._summary is None:
                self._summary = new_summary(self.model.spec)
                if self._past is not None:
                    self._summary.take_anchor(self._past)
                self._summary.add(self._first)
                self._first = self._past = None
            self._summary.add(rows)
        self._n_rows += len(rows)

    def entry(self, key: str | None) -> Entry | None:
        entry = None
        if self._summary is not None:
            entry = Entry(encode_merge(self._summary), self._n_rows)
        elif self._first is not None:
            entry = Entry(encode_rows(self.model.spec, self._first, self._past), self._n_rows)
        if not key:
            return entry
        parts = [self.dataset.fingerprint, *(part.fingerprint for part in self.dataset.appends)]
        return keyed(entry, digest(key.encode()), digest(" ".join(parts).encode()), self.n_outside)

    def _batch(self, rows: Rows) -> Batch:
        model, settings = self.model, self.model.settings
        if model.layout:
            batch = self._reader.later(rows, self.options, model.layout)
            if batch.layout is not model.layout:
                self.model = model.with_layout(batch.layout)
        else:
            batch = self._reader.first(rows, first_options(settings, self.options), settings.levels)
            is_sparse = batch.rows is not None and sparse.issparse(batch.rows.X)
            self.model = model.with_first_layout(batch.layout, self.limits, is_sparse)
        return batch

    def _check_work(self) -> None:
        spec, n_rows = self.model.spec, self.dataset.contents.n_rows
        if spec.pays_for_zeros and n_rows * spec.n_features > self.limits.max_sketched_cells:
            raise TooLarge(
                f"Sketching {n_rows} rows of {spec.n_features} features would take too long. Use "
                "a model with method=sparse, or raise RIDGESTREAM_MAX_SKETCHED_CELLS."
            )


def _losses(contents: Contents) -> list[str]:
    """Return a warning about what was uploaded but is not in the dataset, if there is any."""
    if contents.columns is None:
        return [_OF_A_RELEASE]
    lost = []
    if contents.rows_dropped:
        lost.append(f"dropped {count(contents.rows_dropped, 'row')} with missing cells")
    if left_out := contents.origin.left_out:
        lost.append(f"left out {listing(left_out)} as empty or text")
    if not lost:
        return []
    return [
        f"The dataset has {' and '.join(lost)}, so the model did not learn that. An open model "
        "uses gaps and text if it gets the rows themselves, as from `ridgestream push`."
    ]


def _with_options(model: Model, options: BatchOptions) -> Model:
    """Return the model with the settings that the options give, if it can learn a dataset."""
    if model.layout:
        check_later_options(model.settings, options)
    else:
        model = model.with_options(options)
    if model.settings.is_classifier:
        raise Refusal(
            f"Model {model.name!r} is a classifier, and a dataset keeps targets only as numbers, "
            "not whether one was 1, 01 or true. Send the rows themselves, as `ridgestream push` "
            "does."
        )
    if model.is_sliced:
        raise Refusal(
            f"Model {model.name!r} keeps periods or groups apart, and a dataset keeps neither "
            "times nor groups. Send it the rows themselves, as `ridgestream push` does."
        )
    return model
