"""Build the parts of one worker, and connect them."""

from app.batch.job_predictions import JobPredicting
from app.batch.learning import Learning
from app.models.queries.fits import Query
from app.models.queries.history import History
from app.models.queries.predict import Predicting
from app.models.slices.choice import Slices
from app.models.views.compaction import Compactor
from app.models.views.damage import Inspector
from app.models.views.replay import Replay
from app.models.writes.ingest import Ingest
from app.models.writes.merge import Exchange
from app.models.writes.take_back import TakingBack
from app.models.writes.writer import Writer
from app.server.threads import Threads
from app.settings import Settings
from app.store.appender import Appender
from app.store.catalog import Catalog
from app.store.database import Database
from app.store.logs import Logs


class Services:
    """The objects that a route can use: the store, the use cases and the threads."""

    def __init__(self, settings: Settings) -> None:
        assert settings.redis_url is not None  # the launcher sets it to the embedded server's
        self.settings = settings
        self.database = Database(
            settings.redis_url.get_secret_value(), settings.redis_timeout, settings.wait_replicas
        )
        # A pool for each kind of work, so that a queue of one kind holds up no other. One model
        # never fills a pool for queries: it holds its view, or takes a turn.
        self.ingest_threads = Threads(settings.threads, "ingest")
        self._pools = [
            Threads(max(settings.threads, 2), name)
            for name in ("query", "history", "inputs", "compaction")
        ]
        self.query_threads, history_threads, input_threads, compaction_threads = self._pools

        logs = Logs(self.database)
        appender = Appender(self.database, logs, settings)
        self.catalog = Catalog(self.database, settings.max_models)
        self.guard = Inspector(self.database, self.query_threads).guard
        replay = Replay(self.catalog, logs, self.query_threads, settings.cache_bytes, self.guard)
        self._compactor = Compactor(self.catalog, replay, logs, compaction_threads)
        replay.on_long_log = self._compactor.start_if_left
        self.writer = Writer(
            settings, self.catalog, appender, replay, self._compactor, self.ingest_threads
        )
        self.slices = Slices(replay, self._compactor, self.query_threads)
        self.history = History(settings, replay, self.query_threads, history_threads)
        self.take_back = TakingBack(self.catalog, logs, self.writer, replay, self._compactor)
        self.ingest = Ingest(
            settings, self.writer, appender, replay, self.take_back, self.ingest_threads
        )
        self.exchange = Exchange(
            settings, self.writer, replay, self.slices, logs, self.ingest_threads
        )
        self.query = Query(settings, replay, self.slices)
        self.predicting = Predicting(settings, self.catalog, replay, self.slices, input_threads)
        self.learning = Learning(settings, self.writer, replay, self.ingest_threads)
        self.job_predicting = JobPredicting(settings, input_threads)

    async def close(self) -> None:
        """Stop background work, and close connections and threads."""
        await self._compactor.close(self.settings.drain_seconds)
        await self.database.close()
        for threads in self.ingest_threads, *self._pools:
            threads.close()
