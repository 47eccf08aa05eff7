"""The report in headless Chromium."""

import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import bayes_lookahead as bl
from tests.support import SQUARE, Counted, bowl, noisy_bowl, rugged

pytestmark = [pytest.mark.xdist_group("browser"), pytest.mark.drawn]
HOSTILE = "<script>document.title='x'</script> $\\frac{ &amp;"


def interrupted():
    with pytest.raises(KeyboardInterrupt) as caught:
        bl.minimize(Counted(stop_at=45), SQUARE, 500, rng=0)
    return caught.value.result


def hostile():
    def fun(p):
        if p["b"] > 2:
            raise ValueError("<img src=x onerror=alert(1)>")
        return bowl(list(p.values()))

    bounds = {HOSTILE: (-3, 3), "b": (-3, 3)}
    return bl.minimize(fun, bounds, 200, rng=0, on_error="fail", name=HOSTILE)


def hostile_front():
    def fun(p):
        return {"a": p[HOSTILE] + (p["k"] == HOSTILE), "b": 1 / p[HOSTILE] + (p["k"] != HOSTILE)}

    bounds = {HOSTILE: bl.Parameter(1, 30, log=True), "k": bl.Choice([HOSTILE, None])}
    return bl.pareto(fun, bounds, 25, {"a": "min", "b": "min"}, rng=0, name=HOSTILE)


RUNS = {
    "one dimension": (lambda: bl.minimize(rugged, [(-3, 3)], 200, rng=0), "global minimum"),
    "twenty": (lambda: bl.minimize(rugged, [(-3, 3)] * 20, 8000, rng=0), "x19"),
    "published": (
        lambda: bl.minimize(rugged, [(-3, 3)] * 3, 900, rng=0, refine=False, maximize=True),
        "global maximum",
    ),
    "constant": (lambda: bl.minimize(lambda x: 1, SQUARE, 100, rng=0), "Every value was the same"),
    "tiny": (lambda: bl.minimize(bowl, SQUARE, 2, rng=0), "very few"),
    "noisy": (lambda: bl.minimize(noisy_bowl, SQUARE, 400, rng=0, noisy=True), "luckiest single"),
    "interrupted": (interrupted, "Stopped after 45 of 500"),
    "constrained": (
        lambda: bl.minimize(lambda x: (bowl(x), [x[0]]), SQUARE, 150, rng=0, n_constraints=1),
        "g1 is at its limit",
    ),
    "mixed": (
        lambda: bl.minimize(lambda x: len(x[0]) + x[1], [bl.Choice(["<b>", "007 "]), (0, 1)], 60),
        "x0\n'<b>'",
    ),
    "all failed": (lambda: bl.minimize(lambda x: np.nan, SQUARE, 9), "There is no result"),
    "hostile": (hostile, HOSTILE),
    "front": (hostile_front, HOSTILE),
}


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_the_page_stands_alone_and_fits_wide_and_narrow(name, browser, tmp_path):
    make, words = RUNS[name]
    path = make().report(tmp_path / "report.html", diagnostics=False)
    assert path.stat().st_size < 5e6
    page, requests, errors = browser.new_page(offline=True), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(path.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert not errors
    assert words in page.inner_text("body")
    assert page.locator("script, [onerror]").count() == 0
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) >= 6 or (name, widths) == ("all failed", [])
    assert all(widths)
    for width in (380, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    if widths:
        assert page.evaluate("summary.getBoundingClientRect().bottom") < 800
    page.close()


@pytest.mark.parametrize(
    "name", sorted({*bl.plots.__all__} - {"chains", "front", "parallel", "parameters"})
)
def test_each_plot_is_a_function(name, refined):
    if name in ("draws", "fit", "correlation"):
        refined = bl.least_squares(lambda x: [x[0] - 1, x.sum(), x[1] + 2], SQUARE, 20, rng=0)
    figure = getattr(bl.plots, name)(refined)
    assert isinstance(figure, Figure)
    assert any(ax.has_data() for ax in figure.axes)
    figure._repr_mimebundle_()  # A notebook shows a cell's value, and then every open figure.
    assert not plt.get_fignums()
