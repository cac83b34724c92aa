"""Writes that race after their clock has leapt."""

from concurrent.futures import ThreadPoolExecutor

from tests.support.clocked_model import LATER, Clocked


def test_racing_replicas_and_joined_events_leave_a_real_period(service, start_service, name):
    replicas = [Clocked(s, name) for s in (service, start_service(redis_url=service.redis_url))]
    for model in replicas:
        model.learn(range(3))
    with ThreadPoolExecutor(12) as pool:
        answers = list(pool.map(lambda n: replicas[n % 2].send([LATER + n]), range(36)))
    statuses = [answer.status_code for answer in answers]
    assert statuses.count(200) == 4
    assert set(statuses) <= {200, 422, 429}
    assert replicas[0].n_rows(since=2, until=3) == 2


def test_writes_that_race_after_a_leap_are_all_stored(service, name):
    model = Clocked(service, name, keep=400)
    model.learn(range(3))
    bodies = [f"t,x,y\n{LATER + n},1,2\n" for n in range(48)]
    with ThreadPoolExecutor(16) as pool:
        answers = pool.map(lambda body: model.http.post(f"{model.url}/rows", content=body), bodies)
        assert {answer.status_code for answer in answers} == {200}
    assert model.n_rows(since=LATER) == 48
