"""The page, in headless Chromium against the running service."""

import contextlib
import io
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright
from sklearn.linear_model import Ridge

from tests.classes.test_service_answers import CLASSIFIER, animals, ask, learn
from tests.support.pipeline_oracle import PipelineOracle
from tests.support.processes import wait_for

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "color_scheme": "dark"}
POLL_MS = 2000
FEATURES = ["area", "rooms", "age"]
DROP = """([name, bytes]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
    document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
}"""
BARS = "rows => rows.map(row => [row.cells[0].textContent, Number(row.cells[2].title)])"
HIDE = """hidden => {
    Object.defineProperty(document, "hidden", {value: hidden, configurable: true});
    document.dispatchEvent(new Event("visibilitychange"));
}"""

expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.fail("Install Chromium, and put it on the PATH.")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=path, args=QUIET)
        with contextlib.closing(launched):
            yield launched


@pytest.fixture
def visit(browser):
    """Opens the page. Any console error fails the test, and so does a request to another host.

    Chromium logs each refused request: `refusals` is a pattern for those that a test provokes.
    """
    faults = []
    with contextlib.ExitStack() as stack:

        def open_page(service, model=None, refusals="$^", **options):
            def on_console(message):
                expected = re.match(f"Failed to load resource.*({refusals})", message.text)
                if message.type in ("error", "warning") and not expected:
                    faults.append(message.text)

            def on_request(request):
                if not request.url.startswith(f"{service.url}/") or "s3cret" in request.url:
                    faults.append(request.url)

            context = browser.new_context(locale="en-GB", **options)
            page = stack.enter_context(contextlib.closing(context)).new_page()
            page.on("console", on_console)
            page.on("request", on_request)
            page.on("pageerror", faults.append)
            page.clock.install()  # so that `poll` need not wait
            page.goto(f"{service.url}/#model={model}" if model else service.url)
            return page

        yield open_page
    assert faults == []


@pytest.fixture
def flats():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(60, 3)) * [30, 1, 10] + [90, 4, 40], columns=FEATURES)
    table.insert(0, "price", table @ [2, 15, -1] + rng.normal(0, 20, 60))
    return table.assign(town=rng.choice(["Ayr", "Ely"], 60), serial=range(60))


@pytest.fixture
def model(service, name, flats):
    send(service, name, flats)
    return name


def csv(table):
    return table.to_csv(index=False).encode()


def send(service, name, table, target=("price",)):
    options = {"target": target, "features": FEATURES}
    url = f"/v1/models/{name}/rows"
    service.http.post(url, content=csv(table), params=options).raise_for_status()


def drop(page, name, data):
    page.evaluate(DROP, [name, list(data)])
    expect(page.locator("#file-facts")).to_contain_text("rows")


def use_fixed_schema(page):
    page.get_by_label("schema=open").uncheck()


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def poll(page):
    page.clock.fast_forward(POLL_MS)


def shown(page):
    """Alpha and the bars, in full precision, once they belong together."""
    expect(page.locator("#solution")).to_be_visible()
    expect(page.locator("#solution")).to_have_attribute("aria-busy", "false")
    expect(page.locator("#waiting:visible, #solving:visible")).to_have_count(0)
    bars = dict(page.locator("#bars tr").evaluate_all(BARS))
    return float(page.locator("#alpha").get_attribute("title")), bars


def figure(page, name):
    return float(page.locator(f"#{name}").inner_text().replace("\N{MINUS SIGN}", "-"))


def assert_shows_ridge(page, X, y, standardize=False):
    alpha, bars = shown(page)
    scale = X.std(ddof=0) if standardize else 1
    ridge = Ridge(alpha).fit(X / scale, y)
    assert bars == pytest.approx(dict(zip(X, ridge.coef_ / scale, strict=True)), rel=1e-7)
    squares = np.linalg.svd((X - X.mean()) / scale, compute_uv=False) ** 2
    expected = {
        "intercept": ridge.intercept_,
        "r2": ridge.score(X / scale, y),
        "rmse": np.sqrt(np.mean((y - ridge.predict(X / scale)) ** 2)),
        "df": np.sum(squares / (squares + alpha)),
    }
    assert {name: figure(page, name) for name in expected} == pytest.approx(expected, rel=1e-3)
    return alpha


def fits_the_screen(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_from_dropping_a_file_to_moving_the_slider(visit, service, name, flats):
    page = visit(service)
    drop(page, f"{name}.csv", csv(flats))
    use_fixed_schema(page)
    page.get_by_label("Column to predict").select_option("price")
    page.get_by_label("Role of town").select_option("Category")
    page.get_by_label("Role of serial").select_option("Leave out")
    button(page, "Fit").click()

    X = pd.get_dummies(flats[[*FEATURES, "town"]], prefix_sep="=", dtype=float)
    best = assert_shows_ridge(page, X, flats.price)
    assert best == service.http.get(f"/v1/models/{name}/coefficients?alpha=auto").json()["alpha"]
    expect(page.locator("#criterion")).to_contain_text("by the evidence")
    expect(page.locator("#model-facts")).to_contain_text("method exact, chosen by best")
    expect(page.locator("#bound-title")).to_have_text("Exact")

    picture = "canvas => canvas.toDataURL()"
    before = page.locator("#path-chart canvas").evaluate(picture)
    slider = page.get_by_role("slider")
    slider.click(position={"x": 0.7 * slider.bounding_box()["width"], "y": 10})
    assert assert_shows_ridge(page, X, flats.price) > best
    assert page.locator("#path-chart canvas").evaluate(picture) != before

    page.locator("#alpha").fill("123")
    page.keyboard.press("Enter")
    assert assert_shows_ridge(page, X, flats.price) == 123
    page.get_by_role("switch").check()
    assert_shows_ridge(page, X, flats.price, standardize=True)


def assert_shows_pipeline(page, table, **roles):
    alpha, bars = shown(page)
    oracle = PipelineOracle(alpha, **roles).fit(table.drop(columns="price"), table.price)
    assert bars == pytest.approx(oracle.coef, abs=1e-7)
    return alpha, bars


def test_a_dropped_table_becomes_an_open_model(visit, service, name, flats):
    table = flats.assign(age=flats.age.mask(flats.serial % 5 == 0))
    page = visit(service, **PHONE)
    drop(page, f"{name}.csv", csv(table))
    page.get_by_label("Column to predict").select_option("price")
    page.get_by_label("Role of serial").select_option("Leave out")
    button(page, "Fit").click()
    alpha, bars = assert_shows_pipeline(page, table, ignore=["serial"])
    columns = [re.split("[=:]", feature)[0] for feature in bars]
    assert columns == sorted(columns, key=columns.index)  # each column's features stand together
    assert columns[0] == "area"  # by effect; `rooms` has the largest coefficient
    expect(page.locator("#profile-rows tr").first).to_have_text("agenumber20%0")

    query = {"alpha": alpha, "interval": 0.95, "columns": "area"}
    area = service.http.get(f"/v1/models/{name}/coefficients", params=query).json()
    ends = f"95% interval: {area['lower'][0]:#.4g} to {area['upper'][0]:#.4g}"
    expect(page.locator("#bars .track").first).to_have_attribute("title", ends)
    expect(page.locator(".whisker")).to_have_count(len(bars))
    assert fits_the_screen(page)


def test_a_range_can_be_dragged_and_a_group_picked(visit, service, name, flats):
    days = [f"2025-03-{1 + serial // 12:02}" for serial in flats.serial]
    table = flats.assign(sold=days).drop(columns="serial")
    page = visit(service)
    drop(page, f"{name}.csv", csv(table))
    page.get_by_label("Column to predict").select_option("price")
    page.get_by_label("Role of sold").select_option("Time of the row")
    page.get_by_label("Role of town").select_option("Group of the row")
    expect(page.get_by_label("Length of a period")).to_have_value("1d")
    button(page, "Fit").click()
    alpha, _ = assert_shows_pipeline(page, table, ignore=["town"])
    history = service.http.get(f"/v1/models/{name}/history", params={"alpha": alpha}).json()
    error = np.sqrt(np.mean([entry["rmse"] ** 2 for entry in history["history"][1:]]))
    expect(page.locator("#backtest")).to_contain_text(f"{error:.4g} over all")

    box = page.locator("#error-chart .u-over").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 4, box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + 3 * box["width"] / 4, box["y"] + 20, steps=4)
    page.mouse.up()
    expect(page.locator("#to-period")).to_have_value("2025-03-04")
    assert_shows_pipeline(page, table[12:48], ignore=["town"])

    expect(page.locator("#group-names option")).to_have_count(2)
    page.locator("#group").fill("Ely")
    page.keyboard.press("Enter")
    assert_shows_pipeline(page, table[12:48].query("town == 'Ely'"), ignore=["town"])
    button(page, "All periods").click()
    assert_shows_pipeline(page, table.query("town == 'Ely'"), ignore=["town"])


def test_a_very_wide_model_sends_only_its_strongest_features(visit, service, name):
    lines = ["user,price", *(f"u{number},{number == 7}" for number in range(30_000))]
    body = "\n".join(lines).replace("True", "9").replace("False", "0")
    url = f"/v1/models/{name}/rows?target=price&schema=open"
    service.http.post(url, content=body).raise_for_status()
    page = visit(service, name)
    assert next(iter(shown(page)[1])) == "user=u7"
    expect(page.locator("#bars-caption")).to_contain_text("The 100 strongest of 30,000")
    assert page.locator("*").count() < 2000


def test_arrays_need_no_target(visit, service, name, flats):
    X, file = flats[FEATURES].set_axis(["x0", "x1", "x2"], axis=1), io.BytesIO()
    np.savez(file, X=X, y=flats.price)
    page = visit(service)
    drop(page, f"{name}.npz", file.getvalue())
    expect(page.get_by_label("Column to predict")).to_be_hidden()
    button(page, "Fit").click()
    assert_shows_ridge(page, X, flats.price)


def test_each_target_has_its_own_fit(visit, service, name, flats):
    send(service, name, flats, target=("price", "serial"))
    page = visit(service, name)
    assert_shows_ridge(page, flats[FEATURES], flats.price)
    page.locator("#target").select_option("serial")
    assert_shows_ridge(page, flats[FEATURES], flats.serial)


@pytest.mark.timeout(600)
def test_a_classifier_shows_each_class_with_its_log_loss(visit, service, name):
    learn(service, name, animals(), **CLASSIFIER, group="shop", time="day", period=1)
    page = visit(service, name)

    def assert_shows(label, **query):
        alpha, bars = shown(page)
        fit = ask(service, name, "coefficients", alpha=alpha, **query)
        expect(page.get_by_role("combobox", name="Class")).to_have_value(label)
        coef = fit["coef"][fit["classes"].index(label)]
        assert bars == pytest.approx(dict(zip(fit["features"], coef, strict=True)), abs=1e-9)
        return fit

    fit = assert_shows("ant")
    expect(page.locator(".figures dt")).to_contain_text(["Log loss", "Accuracy"])
    assert figure(page, "r2") == pytest.approx(fit["log_loss"], rel=1e-3)
    expect(page.locator("#backtest")).to_contain_text("estimated log loss")
    page.locator("#target").select_option("cow")
    assert_shows("cow")
    page.locator("#group").fill("north")
    page.keyboard.press("Enter")
    assert_shows("bee", group="north")
    page.locator("#to-period").select_option("1")
    assert_shows("ant", group="north", until=2)


def test_each_target_can_have_its_own_alpha(visit, service, name, flats):
    table = flats.assign(day=flats.serial // 20, noisy=50 * (flats.rooms + flats.serial % 7))
    settings = {"alpha": "auto", "alpha_per_target": True, "time": "day", "period": 1}
    service.http.put(f"/v1/models/{name}", json=settings).raise_for_status()
    send(service, name, table, target=("price", "noisy"))
    alphas = service.http.get(f"/v1/models/{name}/coefficients").json()["alpha"]
    assert alphas[0] != alphas[1]
    page = visit(service, name)
    assert assert_shows_ridge(page, table[FEATURES], table.price) == alphas[0]
    expect(page.locator("#criterion")).to_contain_text("own best alpha")
    expect(page.locator("#backtest")).to_contain_text("over all")
    page.locator("#target").select_option("noisy")
    assert assert_shows_ridge(page, table[FEATURES], table.noisy) == alphas[1]
    page.locator("#alpha").fill("123")
    page.keyboard.press("Enter")
    assert assert_shows_ridge(page, table[FEATURES], table.noisy) == 123


def test_a_wide_file_gets_an_exact_fit(visit, service, name, tmp_path):
    X = np.random.default_rng(0).normal(size=(40, 2100))
    np.savez(file := tmp_path / f"{name}.npz", X=X, y=X[:, :5].sum(axis=1))
    page = visit(service)
    page.locator("input[type=file]").first.set_input_files(file)
    expect(page.locator("#file-facts")).to_contain_text("rows")
    button(page, "Fit").click()
    expect(page.locator("#model-facts")).to_contain_text("method exact, chosen by best")
    expect(page.locator("#bound-title")).to_have_text("Exact")
    expect(page.locator("#receipt")).to_have_text("Stored 40 rows.")


def test_a_file_joins_an_existing_model_only_when_told_to(visit, service, model, flats):
    page = visit(service, refusals="409")
    drop(page, f"{model}.csv", csv(flats[["price", *FEATURES]]))
    button(page, "Fit").click()
    expect(page.locator("#existing")).to_contain_text("exists, with 60 rows")
    button(page, "Fit").click()
    assert service.http.get(f"/v1/models/{model}").json()["n_rows"] == 60
    page.get_by_label("Add these rows").check()
    button(page, "Fit").click()
    expect(page.locator("#rows")).to_have_text("120")


def test_a_file_whose_answer_was_lost_counts_once(visit, service, name, flats):
    page = visit(service)
    drop(page, f"{name}.csv", csv(flats))
    lose_one_answer = """() => {
        const real = fetch;
        window.fetch = async (url, request) => {
            const answer = await real(url, request);
            if (!url.includes("/rows")) return answer;
            window.fetch = real;
            throw new TypeError("Failed to fetch");
        };
    }"""
    page.evaluate(lose_one_answer)
    button(page, "Fit").click()
    expect(page.locator("#upload-problem")).to_contain_text("cannot be reached")
    assert service.http.get(f"/v1/models/{name}").json()["n_rows"] == 60
    button(page, "Fit").click()
    expect(page.locator("#rows")).to_have_text("60")


def test_a_refused_file_shows_the_reason_and_leaves_no_model(visit, service, name):
    page = visit(service, refusals="422")
    drop(page, f"{name}.csv", b"a,b\n1,2\n2,4\noops,5\n4,9\n")
    use_fixed_schema(page)
    button(page, "Fit").click()
    expect(page.locator("#upload-problem")).to_contain_text("'oops' is not a number")
    assert service.http.get(f"/v1/models/{name}").status_code == 404

    page.get_by_text("How to read the file").click()
    page.get_by_label("Values that mean missing").fill("oops")
    button(page, "Fit").click()
    expect(page.locator("#rows")).to_have_text("3")
    expect(page.locator("#receipt")).to_contain_text("Dropped 1 row")


def test_a_file_that_cannot_be_read_shows_the_reason(visit, service):
    page = visit(service, refusals="415")
    page.evaluate(DROP, ["report.pdf", list(b"%PDF-1.7")])
    expect(page.locator("#upload-problem")).to_contain_text("a PDF, which is not supported")
    button(page, "Cancel").click()
    expect(button(page, "Choose a file")).to_be_visible()


def test_it_solves_only_for_new_rows_and_rests_while_hidden(visit, service, model, flats):
    page = visit(service, model)
    shown(page)
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    for _ in range(2):
        with page.expect_request_finished(lambda request: f"{model}?" in request.url):
            poll(page)
    assert not [url for url in asked if "/path" in url]

    page.evaluate(HIDE, True)
    send(service, model, flats[:25])
    page.wait_for_timeout(100)
    asked.clear()
    poll(page)
    page.wait_for_timeout(200)
    assert asked == []

    page.evaluate(HIDE, False)
    expect(page.locator("#rows")).to_have_text("85")
    expect(page.locator("[data-quality]").first).to_have_text("exact, on 85 rows")
    both = pd.concat([flats, flats[:25]])
    assert_shows_ridge(page, both[FEATURES], both.price)


def test_a_late_answer_does_not_replace_a_newer_one(visit, service, model, flats):
    page = visit(service, model)
    shown(page)
    # Held after it has arrived, where aborting the request no longer stops it.
    hold_one_answer = """() => {
        const real = Response.prototype.json;
        window.held = new Promise((announce) => {
            Response.prototype.json = async function () {
                const content = await real.call(this);
                if (content.standardize) {
                    await new Promise((release) => { window.release = release; announce(); });
                }
                return content;
            };
        });
    }"""
    page.evaluate(hold_one_answer)
    page.get_by_role("switch").check()
    page.evaluate("held")
    expect(page.locator("#solving")).to_be_visible()
    page.get_by_role("switch").uncheck()
    shown(page)
    page.evaluate("release()")
    assert_shows_ridge(page, flats[FEATURES], flats.price)


def test_it_starts_empty_and_outlasts_redis_and_the_service(
    visit, start_service, start_redis, flats
):
    redis = start_redis()
    service = start_service(redis_url=redis.url, redis_timeout=1)
    page = visit(service, refusals="503|net::ERR_")
    expect(page.locator("#no-models")).to_be_visible()
    expect(page.locator("#example")).to_contain_text(f"curl '{service.url}/v1/models/demo/rows")
    send(service, "flats", flats)
    poll(page)
    page.get_by_role("link", name="flats").click()
    shown(page)

    for rows, part, words in ((120, redis, "Redis"), (180, service, "cannot be reached")):
        part.kill()
        poll(page)
        expect(page.locator("#problems")).to_contain_text(words)
        part.start()
        wait_for(lambda: service.http.get("/v1/models").is_success, "Redis to answer")
        send(service, "flats", flats)
        poll(page)
        expect(page.locator("#rows")).to_have_text(str(rows))
        expect(page.locator("#problems")).to_be_empty()


def test_it_asks_for_a_key_and_keeps_it_in_the_tab(visit, start_service, service, model, flats):
    keys = {"api_keys": "write-s3cret", "read_keys": "read-s3cret"}
    page = visit(start_service(redis_url=service.redis_url, **keys), model, refusals="401|403")

    def enter(key):
        expect(page.get_by_label("Key", exact=True)).to_be_focused()
        page.keyboard.type(f"{key}\n")

    enter("wrong-s3cret")
    expect(page.locator("#key-reason")).to_contain_text("not known")
    enter("read-s3cret")
    shown(page)
    page.reload()
    shown(page)
    assert "s3cret" not in f"{page.url} {page.context.storage_state()}"

    page.evaluate(DROP, [f"{model}-2.csv", list(csv(flats))])
    expect(page.locator("#key-reason")).to_contain_text("may only read")
    enter("write-s3cret")
    button(page, "Fit").click()
    expect(page.locator("#receipt")).to_contain_text("Stored 60 rows")
    button(page, "Forget key").click()
    expect(page.locator("#key-form")).to_be_visible()


def test_names_stay_text_and_fit_a_phone(visit, service, name, flats):
    names = ["<b>price</b>", "<img src=x onerror=alert(1)>", '"a", &amp; b=#?', "__proto__"]
    table = flats.set_axis([*names, "<i>town</i>", "W" * 300], axis=1)
    page = visit(service, **PHONE)
    assert fits_the_screen(page)
    drop(page, "<u>flats.csv", csv(table))
    expect(page.locator("#file-name")).to_have_text("<u>flats.csv")
    use_fixed_schema(page)
    page.get_by_label("Column to predict").select_option(names[0])
    page.get_by_label("Model name").fill(name + "x" * 100)
    assert fits_the_screen(page)
    button(page, "Fit").tap()
    assert_shows_ridge(page, table[[*names[1:], "W" * 300]], flats.price)
    expect(page.locator("#model-facts")).to_contain_text(names[0])
    expect(page.locator("#receipt")).to_contain_text("<i>town</i>")
    expect(page.locator("main").locator("b, i, u, img")).to_have_count(0)
    assert fits_the_screen(page)


def test_any_of_16384_features_can_be_found(visit, service, name):
    rng, file = np.random.default_rng(1), io.BytesIO()
    X = rng.normal(size=(48, 16_384))
    np.savez(file, X=X, y=X[:, :5].sum(axis=1))
    url = f"/v1/models/{name}"
    service.http.put(url, json={"sketch_size": 8}).raise_for_status()
    service.http.post(f"{url}/rows", content=file.getvalue()).raise_for_status()
    page = visit(service, name)
    shown(page)
    page.get_by_role("slider").press("Home")
    alpha, bars = shown(page)
    fit = service.http.get(f"{url}/coefficients", params={"alpha": alpha}).json()
    strongest = np.argsort(-abs(np.array(fit["coef"])) * X.std(axis=0))[:100]
    assert list(bars.values()) == [fit["coef"][at] for at in strongest]
    assert page.locator("*").count() < 2000
    expect(page.locator("#bound-title")).to_have_text("Possibly far from exact")
    expect(page.locator("#warnings p")).to_have_text(fit["warnings"])
    expect(page.locator("#spectrum-caption")).to_contain_text("shrinkage took at most")
    page.get_by_label("Find a feature").fill("x16383")
    assert shown(page)[1] == {"x16383": fit["coef"][-1]}


def test_the_keyboard_alone_is_enough(visit, service, name, flats, tmp_path):
    page = visit(service)

    def tab_to(control):
        for _ in range(40):
            page.keyboard.press("Tab")
            if control.evaluate("control => control === document.activeElement"):
                return
        pytest.fail(f"Tab does not reach {control}.")

    file = tmp_path / f"{name}.csv"
    file.write_bytes(csv(flats[["price", *FEATURES]]))
    with page.expect_file_chooser() as chooser:
        tab_to(button(page, "Fit a file"))
        page.keyboard.press("Enter")
    chooser.value.set_files(file)
    expect(page.get_by_label("Column to predict")).to_be_visible()
    tab_to(page.get_by_label("Column to predict"))
    page.keyboard.type("price")
    tab_to(page.get_by_label("schema=open"))
    page.keyboard.press("Space")
    tab_to(button(page, "Fit"))
    page.keyboard.press("Enter")
    best, _ = shown(page)
    tab_to(page.get_by_role("slider"))
    page.keyboard.press("ArrowRight")
    assert assert_shows_ridge(page, flats[FEATURES], flats.price) > best
    tab_to(button(page, "Best"))
    page.keyboard.press("Space")
    assert shown(page)[0] == best


def test_the_list_has_pages(visit, service):
    for number in range(20):
        service.http.put(f"/v1/models/0-page-{number:02}").raise_for_status()
    page = visit(service)
    button(page, "Next").click()
    page.get_by_role("link", name="0-page-19").click()
    expect(page.locator("#waiting")).to_contain_text("No rows yet")
    button(page, "Previous").click()
    expect(page.locator("#models strong")).to_have_text([f"0-page-{n:02}" for n in range(15)])


def test_the_page_has_a_strict_policy_and_is_no_part_of_the_api(service):
    for path in ("/", "/assets/js/main.js", "/assets/vendor/uplot/LICENSE"):
        policy = service.http.get(path).raise_for_status().headers["content-security-policy"]
        assert policy.startswith("default-src 'none'")
        assert "unsafe" not in policy
    assert "/" not in service.http.get("/openapi.json").json()["paths"]
