"""The page of `plot.explore`: what it holds, and what a person can do with it in a browser."""

import csv
import io
import itertools
import json
import os
import re
import shutil
import sys
import zipfile
from contextlib import contextmanager

import numpy as np
import pytest
from helpers import DATA, ROOT
from made_up_studies import study_of, unit_front
from PIL import Image
from programs import BROWSERS_ENVIRONMENT, needs_program

import jaxmoo as moo
from jaxmoo import plot
from jaxmoo.engine.points import of_points

pytest.importorskip("bokeh")
STORED = moo.load(DATA / "result-v1.npz")  # two runs; minimises cost, maximises gain
OPTIONS = ["steel", "=1+1", '<a href="x">a, "b"</a>', "</script><b>é鋼", "$$x^2$$", "__proto__", "-5 °C", "<!--"]
NAMES = ["</script><img src=x onerror='document.title=1'>", "@gain $x$ α"]
SPACE = {
    "__proto__": moo.Choice(OPTIONS),
    "<b>size": moo.Ordered(["small", "medium", "large"]),
    "ribs": moo.Integer(0, 9),
    "t": moo.Real(0, 1),
    "tour": moo.Permutation(3),
}
KEPT, PICKED = (0, 114, 178), (213, 94, 0)
WINDOW = (1300, 1000)
BACKSPACE, ENTER = "\ue003", "\ue007"  # WebDriver's codes


def simulate(x):
    t = float(x["t"])
    extra = {"note": f"+{x['ribs']}\nribs", "constructor": 2**60 + int(x["ribs"]), "gap": np.nan if t < 0.2 else t / 3}
    return moo.Evaluation([100 * t, t**0.5], g={"=limit": -t}, extra=extra)


PROBLEM = moo.HostProblem(simulate, SPACE, n_obj=2, n_ieq=1, names=NAMES, maximize=[False, True])


@pytest.fixture(scope="module")
def journal(tmp_path_factory):
    path = tmp_path_factory.mktemp("journal") / "runs.sqlite"
    moo.minimize(PROBLEM, moo.NSGA2(60), 0, generations=0, journal=path)
    return moo.Journal(path)


def result_of(x, f):
    return of_points(x, f, np.zeros(len(f)), (False,) * f.shape[1])


def sphere(n, n_obj):
    f = np.abs(np.random.default_rng(0).normal(size=(n, n_obj)))
    return f / np.linalg.norm(f, axis=1, keepdims=True)


def rows_of(content):
    return list(csv.reader(io.StringIO(content.decode(), newline="")))


def written(result, folder):
    result.to_csv(folder / "whole.csv")
    return (folder / "whole.csv").read_bytes()


def columns_in(path):
    data = json.loads(re.search(r'id="data">(.*?)</script>', path.read_text("utf-8"))[1])
    return {column.pop("name"): column for column in data["columns"]}


@pytest.mark.slow
def test_pairs_arrays_and_fronts_give_their_finite_rows(tmp_path):
    path = tmp_path / "new" / "page.html"
    assert plot.explore([[1, 2.5], [np.nan, 0], [3, 4]], path, names=["a", "b"], maximize=[False, True]) == path
    assert columns_in(path) == {
        "a": {"role": "minimised", "numbers": "1.0,3.0"},
        "b": {"role": "maximised", "numbers": "2.5,4.0"},
    }
    pair = columns_in(plot.explore(({"f1": [7, 8]}, np.array([[1, 2], [3, 4]])), path))
    assert {name: each["numbers"] for name, each in pair.items()} == {"f1": "7,8", "f.f1": "1,3", "f2": "2,4"}
    assert columns_in(plot.explore(STORED.front(), path)) == columns_in(plot.explore(STORED, path))


@pytest.mark.slow
def test_other_sources_have_the_columns_of_their_result(journal, tmp_path):
    path = tmp_path / "page.html"
    whole, front = (columns_in(plot.explore(each, path)) for each in (journal, journal.result().front()))
    assert list(whole) == [name.removeprefix("'") for name in rows_of(written(journal.result(), tmp_path))[0]]
    assert front["=limit"] == whole["=limit"]
    assert front["constructor"] == whole["constructor"]
    assert whole["<b>size"]["options"] == ["small", "medium", "large"]
    one = columns_in(plot.explore(moo.choose.aspiration(journal, [50, 0.7]), path))
    assert [len(one["<b>size"]["rows"]), one["t"]["numbers"] in whole["t"]["numbers"]] == [1, True]
    assert list(columns_in(plot.explore(STORED, path, names=["a", "b"])))[-2:] == ["a", "b"]

    algorithm = moo.NSGA2(4)
    x, state = algorithm.ask(algorithm.init(0, moo.Real(0, 1, shape=1)))
    state = algorithm.tell(state, x, np.c_[x, -x])
    assert np.float32(columns_in(plot.explore(state, path))["x1"]["numbers"].split(",")) == pytest.approx(
        np.sort(x, 0)[:, 0]
    )


def test_mistakes_leave_an_earlier_page_alone(tmp_path, monkeypatch):
    (path := tmp_path / "page.html").write_text("earlier")
    with pytest.raises(ValueError, match="is a folder"):
        plot.explore(STORED, tmp_path)
    with pytest.raises(ValueError, match="names must"):
        plot.explore(STORED, path, names=["a"])
    with pytest.raises(ValueError, match="a row for each"):
        plot.explore((np.zeros(3), np.eye(2)), path)
    monkeypatch.setitem(sys.modules, "bokeh.plotting", None)
    with pytest.raises(ImportError, match="pip install bokeh"):
        plot.explore(STORED, path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.slow
def test_the_wheel_holds_the_pages_files(tmp_path):
    from hatchling.builders.wheel import WheelBuilder

    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    files = {str(path.relative_to(ROOT)) for path in ROOT.glob("jaxmoo/analysis/plot/_explore/*.*")}
    assert any(name.endswith(".js") for name in files)
    assert files <= set(zipfile.ZipFile(wheel).namelist())


class Page:
    """A page in the browser, worked with the mouse and the keyboard."""

    def __init__(self, driver, folder):
        self.driver, self.folder, self.source = driver, folder, None

    def open(self, source, **options):
        self.source = source
        self.driver.get(plot.explore(source, self.folder / "front.html", **options).as_uri())
        self.wait(lambda: self.find("#count").text)
        self.settle()

    @contextmanager
    def resized(self, width, height):
        self.driver.set_window_size(width, height)
        self.wait(lambda: self.driver.execute_script("return innerWidth") <= width)
        self.settle()
        try:
            yield
        finally:
            self.driver.set_window_size(*WINDOW)
            self.source = None

    def wait(self, condition):
        from selenium.webdriver.support.wait import WebDriverWait

        WebDriverWait(self.driver, 120, 0.05).until(lambda _: condition())

    def settle(self):
        self.driver.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")
        self.wait(lambda: self.driver.execute_script("return Bokeh.documents.every((each) => each.is_idle)"))

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((each) => each.textContent)"
        return self.driver.execute_script(script, selector)

    def choose(self, selector, text):
        self.find(f"{selector} option:nth-child({self.texts(f'{selector} option').index(text) + 1})").click()
        self.settle()

    def pixel(self, chart, x, y):
        """Where Bokeh has drawn these coordinates."""
        script = """
            const [name, x, y] = arguments, view = Bokeh.index.roots.find((each) => each.model.name === name);
            const {left, top} = view.el.getBoundingClientRect();
            return [left + view.frame.x_scale.compute(x), top + view.frame.y_scale.compute(y)].map(Math.round);"""
        return self.driver.execute_script(script, chart, float(x), float(y))

    def drag(self, chart, start, end=None, pause=0):
        """A click, if there is no end. The pause follows the press."""
        from selenium.webdriver.common.actions.action_builder import ActionBuilder

        actions, first = ActionBuilder(self.driver, duration=0), self.pixel(chart, *start)
        actions.pointer_action.move_to_location(*first).pointer_down().pause(pause)
        for place in np.linspace(first, self.pixel(chart, *end), 3)[1:] if end else ():
            actions.pointer_action.move_to_location(*place.round())
        actions.pointer_action.pointer_up()
        actions.perform()
        self.settle()

    def pixels(self, chart, colour):
        """The rows and columns of a plot's picture that have about this colour."""
        image = np.asarray(Image.open(io.BytesIO(self.driver.get_screenshot_as_png())).convert("RGB"), int)
        box, near = self.find(f"#{chart}").rect, np.abs(image - colour).max(-1) < 70
        y, x = np.nonzero(near)
        inside = (x >= box["x"]) & (x < box["x"] + box["width"]) & (y >= box["y"]) & (y < box["y"] + box["height"])
        return y[inside], x[inside]

    def listed(self):
        return [int(text) for text in self.texts("#body td:first-child")]

    def marked(self):
        return [int(text) for text in self.texts(".picked td:first-child")]

    def field(self, label):
        return self.find(f"[aria-label='{label}']")

    def is_in_view(self, selector):
        """Whether a person sees it from top to bottom, with nothing over it."""
        script = """
            const node = arguments[0], {left, top, bottom} = node.getBoundingClientRect();
            return [top + 2, bottom - 2].every((y) => node.contains(document.elementFromPoint(left + 5, y)));"""
        return self.driver.execute_script(script, self.find(selector))

    def clipped(self, selector):
        """The texts that are cut off by their element's edge."""
        script = """
            return [...document.querySelectorAll(arguments[0])]
                .filter((each) => each.scrollWidth > each.clientWidth + 1 || each.scrollHeight > each.clientHeight + 1)
                .map((each) => each.textContent)"""
        return self.driver.execute_script(script, selector)

    def labels_across(self):
        """The left end, right end and text of each label under the scatter plot, as Bokeh draws them."""
        script = """
            const plot = Bokeh.index.roots.find((each) => each.model.name === "scatter");
            const axis = plot.axis_views.find((each) => each.dimension === 0), ticks = axis.tick_coords.major[0];
            return axis.compute_labels(ticks).items.map((label, i) => {
                label.visuals = axis.visuals.major_label_text.values();
                const middle = plot.frame.x_scale.compute(ticks[i]), half = label.size().width / 2;
                return [middle - half, middle + half, label.text];
            });"""
        return self.driver.execute_script(script)

    def labels_on_axis(self, place):
        script = "return Bokeh.documents.map((each) => each.get_model_by_name('parallel-ticks')).find(Boolean).data"
        ticks = self.driver.execute_script(script)
        return [text for x, text in zip(ticks["x"], ticks["text"], strict=True) if x == place]

    def save(self):
        (path := self.folder / "front-selected.csv").unlink(missing_ok=True)
        self.find("#save").click()
        self.wait(lambda: path.exists() and path.stat().st_size)
        return path.read_bytes()


@contextmanager
def chromium(webdriver, folder):
    """A driver, and a function that gives the errors and requests since its last call, except those for the pages."""
    options = webdriver.ChromeOptions()
    options.binary_location = needs_program("chromium")
    flags = ["--headless", "--disable-background-networking", "--disable-3d-apis", "--disable-gpu"]
    for flag in flags + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})

    pages = [(folder / name).as_uri() for name in ("front.html", "report.html")]

    def faults():
        events = [json.loads(entry["message"])["message"] for entry in driver.get_log("performance")]
        asked = [each["params"]["request"]["url"] for each in events if each["method"] == "Network.requestWillBeSent"]
        errors = [entry for entry in driver.get_log("browser") if entry["level"] in ("WARNING", "SEVERE")]
        return errors + [url for url in asked if not url.startswith(("data:", "blob:", *pages))]

    service = webdriver.ChromeService(needs_program("chromedriver"), env=BROWSERS_ENVIRONMENT)
    with webdriver.Chrome(options, service) as driver:
        driver.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(folder)})
        driver.get("about:blank")
        faults()
        yield driver, faults


@contextmanager
def firefox(webdriver, folder):
    """As `chromium`, but it does not see requests."""
    options, logged = webdriver.FirefoxOptions(), []
    options.binary_location = shutil.which("firefox-esr") or needs_program("firefox")
    options.add_argument("--headless")
    options.enable_bidi = True
    options.set_preference("browser.download.folderList", 2)
    options.set_preference("browser.download.dir", str(folder))
    options.set_preference("browser.download.alwaysOpenPanel", False)

    def faults():
        return [entry.text for entry in [logged.pop() for _ in range(len(logged))] if entry.level in ("warn", "error")]

    service = webdriver.FirefoxService(needs_program("geckodriver"), env=BROWSERS_ENVIRONMENT)
    with webdriver.Firefox(options, service) as driver:
        driver.script.add_console_message_handler(logged.append)
        driver.script.add_javascript_error_handler(logged.append)
        yield driver, faults


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    start = {"chromium": chromium, "firefox": firefox}[os.environ.get("JAXMOO_TEST_BROWSER", "chromium")]
    folder = tmp_path_factory.mktemp("browser")
    with start(pytest.importorskip("selenium.webdriver"), folder) as (driver, faults):
        driver.set_window_size(*WINDOW)
        yield Page(driver, folder), faults


@pytest.fixture
def page(browser):
    """After each test, the page must have logged no error and asked for nothing but itself."""
    page, faults = browser
    yield page
    assert faults() == []


@pytest.mark.slow
def test_text_stays_text_and_the_saved_file_starts_a_run(page, journal, tmp_path):
    page.open(journal)
    whole = written(journal.result(), tmp_path)
    assert page.save() == whole
    header, *rows = ([cell.removeprefix("'") for cell in row] for row in rows_of(whole))
    assert sorted(page.texts("#head button")) == sorted([*header, "design"])
    assert page.texts("#heads b")[:2] == [NAMES[0], f"{NAMES[1]} (max)"]
    for name in ("__proto__", "note", "constructor"):
        place = page.texts("#head button").index(name) + 1
        assert page.texts(f"#body td:nth-child({place})") == [row[header.index(name)] for row in rows]
    assert page.texts("img, a, td *, b *") == []
    assert page.driver.title == "front"

    page.choose("#feet select[aria-label=__proto__]", "=1+1")
    chosen = [row for row in rows_of(whole)[1:] if row[header.index("__proto__")] == "'=1+1"]
    assert rows_of(page.save())[1:] == chosen != []
    again = moo.minimize(PROBLEM, moo.NSGA2(60), 1, generations=0, initial=page.folder / "front-selected.csv")
    assert all(row in rows_of(written(again, tmp_path)) for row in chosen)


@pytest.mark.slow
def test_a_drag_in_either_plot_selects_in_both_and_in_the_table(page, tmp_path):
    t = np.arange(21) / 20
    result = result_of({"kind": np.arange(21) % 3, "t": t}, np.c_[100 * t, 1 - t])
    page.open(result)
    page.drag("scatter", (22, 0.9), (62, 0.47))
    assert page.listed() == [5, 6, 7, 8, 9, 10]
    y, x = page.pixels("parallel", KEPT)
    (left, top), (_, bottom) = page.pixel("parallel", 0, 0.5), page.pixel("parallel", 0, 0.25)
    heights = y[(x > left + 14) & (x < left + 20)]
    assert top - 15 < heights.min() < heights.max() < bottom + 3

    page.find("#clear").click()
    assert page.listed() == list(range(21))
    page.drag("parallel", (1, 0.32), (1, -0.05))
    page.drag("parallel", (2, 0.3), (2, 1.05))
    expected = [14, 16, 17, 19, 20]
    assert page.listed() == expected
    x = page.pixels("scatter", KEPT)[1]
    assert [i for i in range(21) if page.pixel("scatter", 100 * t[i], 0)[0] in x] == expected
    header, *rows = rows_of(written(result, tmp_path))
    assert rows_of(page.save()) == [header, *(rows[i] for i in expected)]

    page.drag("parallel", (1, 0.6))
    assert page.listed() == [i for i in range(21) if i % 3]
    page.find("#heads input").send_keys("2,0\n")  # neither 2 nor 20 would be more than a guess
    assert (page.listed(), page.find("input:invalid").get_attribute("value")) == (
        [i for i in range(21) if i % 3],
        "2,0",
    )
    page.find("#heads input").send_keys(2 * BACKSPACE, "0\n")
    assert page.listed() == [1, 2, 4]
    page.drag("scatter", (10, 0.9))
    assert page.marked() == [2]
    assert len(page.pixels("parallel", PICKED)[0]) > 300
    page.find("#feet input").send_keys("99\n")
    assert (page.listed(), page.find("#save").is_enabled()) == ([], False)


@pytest.mark.exhaustive
def test_thousands_of_designs_are_sorted_paged_and_saved_whole(page, tmp_path):
    result = result_of(np.arange(3000)[:, None], sphere(3000, 10))
    f = result.front()[1]
    page.open(result)
    assert page.texts("#heads b") == [f"f{i + 1}" for i in range(10)]
    page.choose("#x", "f7")
    page.choose("#y", "f10")
    page.drag("scatter", (0.3, -0.03), (0.6, 0.2))
    low, high, most = (
        float(page.field(each).get_property("value")) for each in ("f7 at least", "f7 at most", "f10 at most")
    )
    assert [low, high, most] == pytest.approx([0.3, 0.6, 0.2], abs=0.01)
    for _ in range(2):
        page.find("#head button[title=f3]").click()
    expected = [i for i in np.argsort(-f[:, 2]) if low <= f[i, 6] <= high and f[i, 9] <= most]
    page.find("#next").click()
    assert page.listed() == expected[100:200]
    header, *rows = rows_of(written(result, tmp_path))
    assert rows_of(page.save()) == [header, *(rows[i] for i in expected)]


@pytest.mark.slow
def test_every_weight_of_a_network_can_be_reached(page, tmp_path):
    weights = np.random.default_rng(0).normal(size=(12, 60, 50)).astype(np.float32)
    result = result_of({"layer": {"w": weights}}, sphere(12, 2))
    page.open(result)
    page.find("#right").click()
    assert page.texts("#head button")[3] == "layer.w[1, 0]"
    assert page.save() == written(result, tmp_path)
    page.choose("#add", "layer.w[59, 49]")
    page.find("#feet > :last-child input").send_keys("0\n")
    assert page.listed() == np.flatnonzero(result.front()[0]["layer"]["w"][:, -1, -1] >= 0).tolist()


@pytest.mark.slow
def test_one_objective_and_an_empty_front(page):
    page.open([[3.0]])
    assert (page.find("#count").text, page.save()) == ("1 of 1 design selected", b"f1\r\n3.0\r\n")
    assert len(page.pixels("scatter", KEPT)[0]) > 20
    with pytest.warns(UserWarning, match="the front is empty"):
        page.open(STORED._replace(optimal=STORED.optimal & False, violation=STORED.violation + 2, archive=None))
    assert page.find("#count").text.startswith("The front is empty: no feasible point")
    assert not page.find("#save").is_enabled()


STEELS = ["Stainless steel 304", "Stainless steel 316L", "Stainless steel 410"]
SHEETS = [f"Aluminium alloy {alloy}, rolled sheet, {side} side anodised" for alloy in (6061, 7075) for side in "AB"]
LONG = [f"Largest deflection of the upper flange in load case {case} (mm)" for case in (1, 2)]
T = np.arange(250) / 249
BEAMS = (
    {
        "steel": np.resize(STEELS, 250),
        "sheet": np.resize(SHEETS, 250),
        "price": 124_000 + 3000 * T,
        "gap": 1e-6 * (1 + T),
        "drift": -1e9 - 1e-3 * T,
        "cycles": 10**6 * np.arange(250),
    },
    np.c_[100 * T, 1 - T**2],
)


@pytest.fixture
def beams(page):
    """A page that several tests share, without limits or a mark, and in its first order."""
    if page.source is not BEAMS:
        page.open(BEAMS, names=LONG)
    script = """
        const click = (selector) => document.querySelector(selector)?.click();
        document.activeElement.blur();
        ["#clear", "#head button[title=gap]", "#head button[title=design]", ".picked"].forEach(click);
        const across = document.getElementById("x");
        across.selectedIndex = 0;
        across.dispatchEvent(new Event("change"));
        scrollTo(0, 0);"""
    page.driver.execute_script(script)
    page.settle()
    return page


def click_point(page, row):
    page.drag("scatter", BEAMS[1][row])


@pytest.mark.slow
def test_options_that_begin_alike_show_what_tells_them_apart(beams):
    for place, name, parts in (
        (6, "sheet", ["6.*A", "6.*B", "7.*A", "7.*B"]),
        (7, "steel", ["304", "316L", "410"]),
    ):
        for labels in (beams.labels_on_axis(place), beams.texts(f"[aria-label={name}] option")[::-1]):
            assert [bool(re.search(*pair)) for pair in zip(parts, labels, strict=True)] == [True] * len(parts), labels
    assert beams.clipped("#feet option, td") == []


@pytest.mark.slow
def test_a_long_name_keeps_its_unit_and_its_arrow(beams):
    beams.find("#head th:nth-child(2) button").click()
    assert beams.texts("th[aria-sort] button") == beams.texts("#heads b")[:1] == LONG[:1]
    assert beams.clipped("th, #heads b") == []
    assert [text[-6:] for text in beams.texts("#x option")[:2]] == ["1 (mm)", "2 (mm)"]


@pytest.mark.slow
@pytest.mark.parametrize("control", ["#head button[title=price]", "#next", "#feet input"])
def test_other_rows_start_at_the_top(beams, control):
    click_point(beams, 60)
    beams.find(control).send_keys("1" if "input" in control else ENTER)
    assert beams.is_in_view("#body tr:first-child")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chart", "start", "end"), [("parallel", (0, 0.5), (0, 1.05)), ("scatter", (50, 1.05), (105, -0.05))]
)
def test_a_drag_may_begin_with_a_pause(beams, chart, start, end):
    beams.drag(chart, start, end, pause=0.4)
    assert beams.listed()[0] == pytest.approx(125, abs=2)


@pytest.mark.slow
def test_a_slow_click_marks_a_point(beams):
    beams.drag("scatter", BEAMS[1][249], pause=0.4)
    assert beams.marked() == [249]


@pytest.mark.slow
def test_a_limit_without_enter_and_a_click_on_a_header_both_count(beams):
    beams.field("price at most").send_keys("124030")
    beams.find("#head th:nth-child(3) button").click()
    assert beams.listed() == [2, 1, 0]


@pytest.mark.slow
def test_a_limit_without_enter_and_a_click_on_a_row_both_count(beams):
    beams.field("price at most").send_keys("124030")
    beams.find("#body tr:nth-child(2) td").click()
    assert (beams.listed(), beams.marked()) == ([0, 1, 2], [1])


@pytest.mark.slow
def test_a_click_between_two_axes_marks_the_line_and_keeps_the_limits(beams):
    beams.field(f"{LONG[0]} at least").send_keys("99.9\n")
    beams.drag("parallel", (0.45, 0.55))
    assert (beams.listed(), beams.marked()) == ([249], [249])
    beams.drag("parallel", (0.3, 0.1))
    assert (beams.listed(), beams.marked()) == ([249], [])


@pytest.mark.slow
def test_nothing_is_saved_until_an_invalid_limit_is_mended(beams):
    beams.field("price at most").send_keys("124030\n,5\n")
    beams.find("#head button[title=gap]").click()
    beams.choose("#x", "gap")
    assert (beams.find("#save").is_enabled(), beams.find("input:invalid").get_property("value")) == (False, "124030,5")
    beams.field("price at most").send_keys(2 * BACKSPACE)
    assert len(rows_of(beams.save())) == 1 + 3


@pytest.mark.slow
@pytest.mark.parametrize("way", ["button", "axis", "removal"])
def test_an_invalid_limit_can_be_cleared(beams, way):
    beams.find("#heads input").send_keys("x\n")
    if way == "axis":
        beams.drag("parallel", (0, 0.5))
    else:
        beams.find("#clear" if way == "button" else "#heads button").click()
    if way == "removal":
        beams.source = None  # the next test needs that axis
    assert (beams.find("#save").is_enabled(), beams.texts("input:invalid")) == (True, [])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["price", "gap", "drift", "cycles"])
def test_the_labels_across_the_scatter_plot_are_apart_and_right(beams, name):
    beams.choose("#x", name)
    labels = beams.labels_across()
    assert len(labels) > 1
    assert all(left[1] + 5 < right[0] for left, right in itertools.pairwise(labels))
    assert labels[0][0] >= 0 and labels[-1][1] <= beams.find("#scatter").rect["width"]
    for left, right, text in labels:
        at = beams.pixel("scatter", float(text.replace("−", "-")), 0)[0] - beams.find("#scatter").rect["x"]
        assert at == pytest.approx((left + right) / 2, abs=1)


@pytest.mark.slow
def test_a_displayed_value_as_a_limit_keeps_its_row(beams):
    for row in (1, 2):  # one is rounded up, and the other down
        shown = beams.texts(f"#body tr:nth-child({row + 1}) td")[1]
        for end in ("least", "most"):
            beams.field(f"{LONG[0]} at {end}").send_keys(f"{shown}\n")
        assert beams.listed() == [row]
        beams.find("#clear").click()


@pytest.mark.slow
def test_a_clicked_point_brings_its_row_into_view_and_stays_there_itself(beams):
    for row in (199, 249, 0):
        click_point(beams, row)
        assert (beams.is_in_view(".picked"), beams.is_in_view("#scatter")) == (True, True)


@pytest.mark.slow
def test_a_low_window_scrolls_to_the_clicked_points_row(beams):
    with beams.resized(1000, 700):
        click_point(beams, 97)
        assert beams.is_in_view(".picked")


@pytest.mark.slow
def test_options_with_no_room_for_their_differences_are_numbered(page):
    alike = ["a b", "a  b", *("".join(each) for each in itertools.product(["x" * 9, "y" * 9], repeat=6))]
    page.open(({**dict.fromkeys("abcde", np.zeros(66)), "kind": np.array(alike)}, sphere(66, 2)))
    assert len(set(page.texts("#feet option"))) == 66
    assert page.clipped("#feet option") == []


@pytest.mark.slow
def test_a_studys_report_shows_the_igd_plus_that_ranks_hypervolumes_of_0(page):
    study_of({"p": {"far": 9.0, "near": 5.0}}, scatter=0, true_front=unit_front()).write(page.folder)
    page.source = None
    page.driver.get((page.folder / "report.html").as_uri())
    assert page.texts(".rankings td") == ["1", "near", "0 (IGD+\xa07.071)", "a", "2", "far", "0 (IGD+\xa012.73)", "b"]
    assert page.clipped(".rankings div") == []


@pytest.mark.slow
def test_the_smallest_floats_have_labels(page):
    page.open(np.array([[0, 1], [1.5e-323, 0]]))
    assert page.labels_across()[0][2] == "0"
