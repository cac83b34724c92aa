"""Create and connect what one worker needs for solves, datasets and jobs."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from app.batch.dataset_store import Datasets
from app.batch.job_runner import Runner
from app.batch.job_store import Jobs
from app.batch.job_submission import Submissions
from app.batch.process_pool import Processes
from app.batch.solving import Solving
from app.settings import Settings
from app.store.database import Database


class BatchServices:
    """The objects that the batch routes call. They find it in the request's state, as `batch`."""

    def __init__(self, settings: Settings, database: Database) -> None:
        self.processes = Processes(settings.max_solves, settings.max_solve_seconds)
        self.datasets = Datasets(database, settings.max_datasets, settings.max_dataset_bytes)
        self.jobs = Jobs(database, settings)
        self.solving = Solving(settings, self.processes, self.datasets)
        self.runner = Runner(self.solving, self.datasets, self.jobs, settings.drain_seconds)
        self.submissions = Submissions(self.solving, self.datasets, self.jobs, self.runner.wake)


@asynccontextmanager
async def running_batch(settings: Settings, database: Database) -> AsyncIterator[BatchServices]:
    """Yield the batch services, and run queued jobs in the background until the block ends."""
    batch = BatchServices(settings, database)
    runners = [asyncio.create_task(batch.runner.work()) for _ in range(settings.max_running_jobs)]
    counting = asyncio.create_task(batch.jobs.account.catch_up())
    try:
        yield batch
    finally:
        batch.processes.close()
        batch.jobs.account.close()
        for task in counting, *runners:
            task.cancel()
        await asyncio.gather(*runners, return_exceptions=True)
