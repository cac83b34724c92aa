"""A large slice goes to Redis in pieces, as other large values do, and leaves nothing behind."""

import io

import numpy as np
import pandas as pd

from app.store.database import PIECE_BYTES
from tests.support.producers import assert_fits, noisy_rows

WIDTH = 1100


def test_large_slices_are_stored_in_pieces_replaced_and_removed(pair, name):
    redis, url = pair.redis.client, f"/v1/models/{name}"
    X, y = noisy_rows(np.random.default_rng(0), 1203, WIDTH)
    shops = np.repeat(["a", "small", "b"], [600, 3, 600])
    frame = pd.DataFrame(X).add_prefix("x").assign(y=y, shop=shops)

    def post(rows):
        frame[rows].to_feather(body := io.BytesIO())
        pair.near.http.post(f"{url}/rows?target=y&group=shop", content=body.getvalue())

    def large_slices(*held):
        answer = pair.far.http.get(f"{url}/coefficients")
        assert_fits(answer, np.vstack([X[i] for i in held]), np.hstack([y[i] for i in held]))
        assert max(map(len, redis.hvals(pair.key(name, "slices")))) < PIECE_BYTES
        keys = redis.keys("*:slices:*")
        assert all(redis.strlen(key) > PIECE_BYTES and redis.ttl(key) == -1 for key in keys)
        return len(keys)

    def is_move(request):
        return b":unswapped" in request and b":slices:" in request and b":snapshot" not in request

    everything, again = shops != "", np.arange(len(y)) < 5
    lost = pair.proxy.lose_next(1, is_move)
    post(everything)
    pair.near.http.delete(f"{url}/rows?group=nobody")
    assert (large_slices(everything), len(lost)) == (2, 1)
    post(again)
    pair.far.http.delete(f"{url}/rows?group=b")
    assert large_slices(shops != "b", again) == 1
    pair.far.http.delete(url)
    assert not redis.keys(f"*{name}*")
