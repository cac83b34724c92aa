"""Events that hold every kind of cell."""

import datetime as dt
import decimal

TIMED = [
    {"t": "1970-01-02T01:00:00+01:00", "g": "north", "a": 1, "y": 1},
    {"t": "soon", "g": "east", "a": 2, "y": 2},
    {"t": 60, "g": 7.0, "a": 3, "y": 3},
    {"t": 70, "a": 4, "y": 4},
    {"g": "west", "a": 5, "y": 5},
]
TYPED = {
    "at": [dt.datetime(2026, 12, 31, 23, 30, tzinfo=dt.timezone(dt.timedelta(hours=-5))), None],
    "naive": [dt.datetime(2026, 12, 31), dt.datetime(2026, 1, 1, 5, 6, 7, 500_000)],
    "day": [dt.date(2026, 12, 31), None],
    "tags": [["a", "B"], []],
    "user": [{"age": 3, "plan": {"name": "Pro"}}, None],
    "flag": [True, None],
    "price": [decimal.Decimal("1.250"), None],
    "wait": [dt.timedelta(hours=6), None],
    "n": [1, None],
}
ROLES = {"categorical": ["code"], "text": ["note"], "exact_levels": ["key"], "ignore": ["id"]}


def random_event(rng):
    def day():
        clock = rng.choice(["", "T08:15:00", " 23:59:30-05:00", "T00:00:00Z"])
        return f"2026-{rng.randint(1, 3):02}-{rng.randint(1, 28):02}{clock}"

    def anything():
        return rng.choice([rng.gauss(5, 2), rng.randint(0, 9), "7", "many", True, day(), ["u"]])

    cells = {
        "size": rng.gauss(1e6, 3),
        "city": rng.choice(["Oslo", "oslo ", "\uff2fSLO", "Straße", "a,b", 'say "hi"', "x=1"]),
        "mixed": anything(),
        "at": day(),
        "flag": rng.random() < 0.5,
        "tags": rng.choices(["a", "B", "b", 3, None], k=rng.randint(0, 3)),
        "user": rng.choice([{}, {"age": rng.randint(18, 80)}, {"plan": {"name": anything()}}]),
        "code": rng.choice([1, 1.0, "1", "01", 2.5, "x"]),
        "note": " ".join(rng.choices(["Good,", "bad", "good", "top-10", "é!"], k=3)),
        "key": rng.choice(["aB", "Ab"]),
        "id": rng.random(),
        f"rare{rng.randint(0, 9)}": rng.random(),
    }
    event = {key: cell for key, cell in cells.items() if rng.random() < 0.8}
    for key in event:
        if rng.random() < 0.1:
            event[key] = rng.choice([None, "", "NA", "-", "None", "?"])
    return event | {"w": rng.choice([0.5, 1, 3]), "y": rng.gauss(0, 1)}
