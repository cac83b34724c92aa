"""A model of the service that is sent rows with chosen times."""

LATER = 1_700_000_000


class Clocked:
    """A model whose time is `t`. By default that is a counter, and five periods stay apart."""

    def __init__(self, service, name, period=1, keep=5, **options):
        self.http, self.url = service.http, f"/v1/models/{name}"
        self.options = {"target": "y", "time": "t", "period": period, "keep": keep} | options

    def send(self, times, **options):
        rows = [{"t": t, "x": at % 7, "y": 2 * (at % 7)} for at, t in enumerate(times)]
        return self.http.post(f"{self.url}/rows", params=self.options | options, json=rows)

    def learn(self, times, **options):
        """Send rows that must be stored, and return the warnings about their times."""
        answer = self.send(times, **options)
        assert answer.is_success, answer.text
        return " ".join(w for w in answer.json()["warnings"] if "'t'" in w)

    def ask(self, route="coefficients", **query):
        return self.http.get(f"{self.url}/{route}", params=query)

    def n_rows(self, **query):
        return self.ask(**query).json()["n_rows"]

    def take_back(self, **query):
        return self.http.delete(f"{self.url}/rows", params=query)

    def merge(self, other, **query):
        return self.http.post(f"{self.url}/merge", params=query, content=other.ask("state").content)
