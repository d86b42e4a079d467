"""The page "Try it" in Chromium, from the disk with the network off, against the package."""

import json
import re
import shlex
import subprocess
from urllib.parse import parse_qsl, urlencode, urlsplit

import nbformat
import numpy as np
import pytest
from built import ACTIVATED, ROOT, site
from playwright.sync_api import expect

import sshd
from sshd.paper import CASES
from sshd_book.paper import published

AGREEMENT = 1e-10  # The page states it.
ERROR = r"\d\.\d\dE[-+]\d\d"
LONG = {"timeout": 60_000}

RUN = """async settings => {
  const { trajectory } = await import("live/runs.js");
  return JSON.stringify(trajectory(settings).states.map(({ x, v }) => [x, ...v]));
}"""


@pytest.fixture
def page(browser):
    """Any failed request or console error fails the test."""
    context = browser.new_context(offline=True, has_touch=True)
    page, faults = context.new_page(), []
    page.set_viewport_size({"width": 1280, "height": 1000})
    page.on("requestfailed", lambda request: faults.append(request.url[:200]))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    yield page
    context.close()
    assert faults == []


def open_with(page, **settings):
    page.goto(f"{(site() / 'book/try.html').as_uri()}?{urlencode(settings)}")
    wait(page)


def wait(page):
    """Until the errors and the picture are those of the settings."""
    expect(page.locator("#live-errors")).to_have_attribute("aria-busy", "false", **LONG)
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def address(page):
    return dict(parse_qsl(urlsplit(page.url).query))


def field(page, name):
    return page.locator(f"input[type=text][name={name}]")


def choose(page, name, value):
    page.locator(f"input[name={name}][value='{value}']").check()


def shown(page):
    """The picture, the plot, and the rest of what the settings decide."""
    wait(page)
    return {
        "picture": page.locator("#live-sphere").evaluate("canvas => canvas.toDataURL()"),
        "plot": page.locator("#live-errors").inner_html(),
        "command": page.locator("#live-command pre").inner_text(),
        "controls": page.evaluate("[...new FormData(document.forms['live-settings'])]"),
    }


@pytest.mark.parametrize("scheme", ["semi-implicit", "explicit"])
def test_whole_runs_agree_with_python(page, scheme):
    open_with(page)
    rng, distances = np.random.default_rng(0), []
    for k in [0, 1, 2] * 10:
        a, b, (x0, v1) = rng.uniform(-2, 2), rng.uniform(-2, 8), rng.normal(size=(2, 3))
        exponent = int(rng.integers(8, 10))  # Long steps wander, and magnify rounding without end.
        settings = {"a": a, "b": b, "k": k, "x0": x0.tolist(), "v1": v1.tolist()}
        states = page.evaluate(RUN, settings | {"tau_exponent": exponent, "scheme": scheme})
        problem, v0 = sshd.problems.rosenbrock(a, b), [v1, np.cross(x0, v1)][:k]
        run = sshd.integrate(problem, x0, v0, 0.5**exponent, 10, scheme)
        difference = np.array(json.loads(states)) - np.hstack([run.x[:, None], run.v])
        distances.append(np.linalg.norm(difference, axis=-1).max())
    print(f"largest distance: {max(distances):.1e}")
    assert max(distances) < AGREEMENT


def test_long_steps_agree_with_python_one_at_a_time(page):
    open_with(page)
    rng = np.random.default_rng(1)
    for exponent in range(1, 6):
        a, b, (x0, v1) = rng.uniform(-2, 2), rng.uniform(-2, 8), rng.normal(size=(2, 3))
        settings = {"a": a, "b": b, "k": 2, "x0": x0.tolist(), "v1": v1.tolist()}
        settings |= {"tau_exponent": exponent, "scheme": "semi-implicit"}
        states = np.array(json.loads(page.evaluate(RUN, settings)))
        problem = sshd.problems.rosenbrock(a, b)
        stepped = [np.vstack(sshd.step(problem, s[0], s[1:], 0.5**exponent)) for s in states[:-1]]
        assert np.abs(stepped - states[1:]).max() < AGREEMENT


def test_the_button_ticks_off_the_published_values_as_they_arrive(page):
    open_with(page)
    assert page.locator("#live-published .agrees").count() == 0
    page.evaluate("""() => {
      window.seen = new Set();
      const look = () => {
        seen.add(document.querySelectorAll("#live-published .agrees").length);
        requestAnimationFrame(look);
      };
      look();
    }""")
    page.locator("#live-recompute").press("Enter")
    expect(page.locator("#live-tally")).to_contain_text("70 of 70", **LONG)
    ticked = page.locator("#live-published .agrees").all_inner_texts()
    assert sorted(ticked) == sorted(f"{text} ✓" for text in published().values())
    assert page.evaluate("[...seen].some(count => 0 < count && count < 70)"), "it froze"


def test_a_value_that_differs_is_crossed(page):
    open_with(page)
    page.evaluate("import('live/book.js').then(book => book.published[0].text = '1.66E-02')")
    page.locator("#live-recompute").click()
    expect(page.locator("#live-tally")).to_have_attribute("aria-busy", "false", **LONG)
    expect(page.locator("#live-tally")).to_contain_text("69 of 70")
    expect(page.locator("#live-published .differs")).to_have_text("1.65E-02 ✗")


@pytest.mark.parametrize(
    "settings",
    [
        {"case": "b", "k": 2, "a": -0.7, "x0": "-0.2 1 0.3", "scheme": "explicit"},
        {"case": "d", "k": 1, "b": 6, "v1": "-1 0.2 0.5", "tau_exponent": 7},
        {"case": "c", "k": 0, "tau_exponent": 5},
    ],
)
def test_the_command_gives_the_browsers_table(page, tmp_path, settings):
    open_with(page, **settings)
    command = shlex.split(page.locator("#live-command pre").inner_text())
    command[command.index("out.ipynb")] = tmp_path / "out.ipynb"
    subprocess.run(command, cwd=ROOT, env=ACTIVATED, check=True, capture_output=True)
    cells = nbformat.read(tmp_path / "out.ipynb", 4).cells
    outputs = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    (table,) = [data["text/html"] for data in outputs if "<table" in data.get("text/html", "")]
    value = rf">({ERROR}|-?\d\.\d\d)<"
    values = re.findall(value, page.locator("#live-table").inner_html())
    assert len(values) == 7 * (1 + settings["k"])
    assert values == re.findall(value, table)[: len(values)]


@pytest.mark.parametrize("name", CASES)
def test_the_slopes_are_pythons(page, name):
    open_with(page)
    choose(page, "case", name)
    wait(page)
    case, taus = CASES[name], 0.5 ** np.arange(6, 10)
    study = sshd.convergence(case.problem, case.x0, case.v0, taus=taus, t_end=10, reference=2**-13)
    assert page.locator("#live-slopes b").all_inner_texts() == [f"{s:.2f}" for s in study.slopes]
    ending = rf"ends at x∗ = \(0.577,\s0.577,\s0.577\).* index {len(case.v0)}"
    expect(page.locator("#live-ending")).to_have_text(re.compile(ending))


@pytest.mark.parametrize("k", [0, 1, 2])
def test_an_end_away_from_the_saddle_has_pythons_place_and_index(page, k):
    x0, v1 = [-0.5, -1, 0.3], [0, 0, 1]
    open_with(page, k=k, x0=x0, v1=v1, tau_exponent=8)
    problem, v0 = CASES["a"].problem, [v1, np.cross(x0, v1)][:k]
    end = sshd.integrate(problem, x0, v0, 2**-8, 10).x[-1]
    text = page.locator("#live-ending").inner_text().replace("−", "-")
    assert np.array(re.findall(r"-?\d\.\d+", text), float) == pytest.approx(end, abs=5e-4)
    assert "x∗" not in text and f"index {k}" in text


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"tau_exponent": 1}, "does not settle"),
        ({"a": 1000, "b": -1000, "k": 2}, "does not settle"),
        ({"a": -1e-3, "b": 1e-3}, "does not settle"),
        ({"a": 0, "b": 0}, "too flat to tell"),
        ({"x0": "1 1 1", "k": 0, "a": -0.01, "b": 0.055}, "saddle of index 1"),
    ],
)
def test_the_ending_claims_no_more_than_was_reached(page, settings, words):
    open_with(page, **settings)
    expect(page.locator("#live-ending")).to_contain_text(words)
    assert "NaN" not in page.locator(".live").inner_html()


WILD = {
    "case": "constructor",
    "a": "<img src=x onerror=alert(1)>",
    "b": "1e999",
    "k": "3",
    "x0": "0 0 0",
    "v1": "1 2; rm",
    "tau_exponent": "40",
    "scheme": "$(ls)",
    "Tau": "x" * 5000,
}


def test_wild_values_in_the_address_get_messages_and_stay_text(page):
    open_with(page)
    usual = shown(page)
    open_with(page, **WILD)
    assert shown(page) == usual
    messages = page.locator("#live-messages p").all_inner_texts()
    for (name, text), message in zip(WILD.items(), messages, strict=True):
        assert f"{name} = {text[:28]}" in message and len(message) < 150
    assert page.locator("#live-messages p *").count() == 0


def test_what_others_add_to_the_address_is_ignored_and_its_messages_do_not_stay(page):
    open_with(page, utm_source="x", fbclid="y", __proto__="z", a=-0.5)
    expect(page.locator("#live-messages")).to_be_empty()
    expect(field(page, "a")).to_have_value("-0.5")
    open_with(page, tau="3", b="five")
    expect(page.locator("#live-messages p")).to_have_count(2)
    choose(page, "k", 0)
    expect(page.locator("#live-messages")).to_be_empty()


@pytest.mark.parametrize(("exponent", "lost"), [(6, False), (2, True)])
def test_a_large_error_is_called_lost_only_if_it_does_not_halve(page, exponent, lost):
    open_with(page, a=0, tau_exponent=exponent)
    assert max(map(float, re.findall(ERROR, page.locator("#live-table").inner_text()))) > 0.5
    assert ("lost the reference" in page.locator("#live-remark").inner_text()) == lost


def test_no_table_stands_under_another_runs_command(page):
    open_with(page)
    tables = page.evaluate("""async () => {
      const seen = [], part = name => document.getElementById(`live-${name}`);
      document.querySelector("[name=k][value='0']").click();
      document.querySelector("[name=k][value='2']").click();
      do {
        seen.push(part("table").innerText);
        await new Promise(done => setTimeout(done));
      } while (part("errors").ariaBusy == "true");
      return seen;
    }""")
    assert not re.search(ERROR, " ".join(tables))
    assert len(re.findall(ERROR, page.locator("#live-table").inner_text())) == 12


@pytest.mark.parametrize(
    ("name", "wild", "reason", "good"),
    [
        ("a", "<b>5,5</b>", "write a number", "−0.75"),
        ("x0", "0,8 1", "decimals with a point", "0.9, 1, 1"),
        ("x0", "0,8;1;1", "decimals with a point", "0.9; 1; 1"),
        ("b", "-1001", "between", "4"),
        ("v1", "1.6 2 2", "parallel", "(0, 1, -1)"),
    ],
)
def test_a_wild_value_typed_changes_nothing_until_it_is_corrected(page, name, wild, reason, good):
    open_with(page)
    before, box = shown(page), field(page, name)
    box.fill(wild)
    box.press("Enter")
    expect(page.locator("#live-messages")).to_have_text(re.compile(f"{wild}.*{reason}"))
    expect(box).to_have_value(wild)
    expect(box).to_have_attribute("aria-invalid", "true")
    assert shown(page) | {"controls": None} == before | {"controls": None}
    box.fill(good)
    box.press("Enter")
    expect(page.locator("#live-messages")).to_be_empty()
    assert shown(page)["plot"] != before["plot"] and name in address(page)


def centre(target):
    box = target.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def by_mouse(page, target, points):
    page.mouse.move(*points[0])
    page.mouse.down()
    for point in points[1:]:
        page.mouse.move(*point)
    page.mouse.up()


def by_touch(page, target, points):
    touch = page.context.new_cdp_session(page)
    for n, (x, y) in enumerate(points):
        event = {"type": "touchMove" if n else "touchStart", "touchPoints": [{"x": x, "y": y}]}
        touch.send("Input.dispatchTouchEvent", event)
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def by_keyboard(page, target, points):
    for _ in points:
        target.press("ArrowRight")


@pytest.mark.parametrize("drag", [by_mouse, by_touch, by_keyboard])
def test_the_start_the_direction_and_the_sphere_can_be_moved(page, drag):
    page.set_viewport_size({"width": 360, "height": 900})
    open_with(page)
    start, direction = page.locator("#live-start"), page.locator("#live-direction")
    stroke = np.linspace([0, 0], [30, 8], 4)

    before, place = shown(page), centre(start)
    drag(page, start, place + stroke)
    moved = shown(page)
    assert all(moved[part] != before[part] for part in before)
    assert centre(start)[0] > place[0] + 15

    x0, place = address(page)["x0"], centre(direction)
    drag(page, direction, place + stroke[:, ::-1] * [1, -1])
    turned = shown(page)
    assert all(turned[part] != moved[part] for part in before) and address(page)["x0"] == x0
    assert centre(direction)[1] < place[1] - 10

    sphere, place = page.locator("#live-sphere"), centre(start)
    drag(page, sphere, centre(sphere) + [-60, 100] + stroke)
    assert [part for part, now in shown(page).items() if now != turned[part]] == ["picture"]
    assert centre(start)[0] > place[0] + 15


def test_a_tap_places_the_start(page):
    open_with(page)
    page.locator("#live-whole").click()
    place = centre(page.locator("#live-sphere")) + [-90, 70]
    page.touchscreen.tap(*place)
    wait(page)
    assert centre(page.locator("#live-start")) == pytest.approx(place, abs=2)


def test_a_tap_on_the_small_globe_shows_the_whole_sphere(page):
    open_with(page)
    page.locator("#live-whole").click()
    whole = shown(page)
    page.locator("#live-fit").click()
    assert shown(page) != whole
    box = page.locator("#live-sphere").bounding_box()
    page.touchscreen.tap(box["x"] + 0.12 * box["width"], box["y"] + 0.88 * box["height"])
    assert shown(page) == whole


@pytest.mark.parametrize("drag", [by_mouse, by_touch])
def test_a_gesture_that_ends_the_typing_does_not_throw_the_start(page, drag):
    open_with(page)
    start, stroke = page.locator("#live-start"), np.linspace([0, 0], [30, 8], 4)
    place = centre(start)
    field(page, "a").fill("2")
    drag(page, start, place + stroke)
    wait(page)
    x0 = np.array(address(page)["x0"].split(), float)
    assert address(page)["a"] == "2" and centre(start) == pytest.approx(place + stroke[-1], abs=2)
    assert x0 == pytest.approx(CASES["a"].x0 / np.linalg.norm(CASES["a"].x0), abs=0.05)

    field(page, "x0").fill("-1 0 0")
    drag(page, start, centre(start) + stroke)
    wait(page)
    assert address(page)["x0"] == "-1 0 0"

    field(page, "b").fill("4")
    drag(page, start, [centre(page.locator("#live-sphere")) + 60])
    wait(page)
    assert (address(page)["b"], address(page)["x0"]) == ("4", "-1 0 0")


@pytest.mark.parametrize("name", ["tau_exponent", "a", "b"])
def test_a_slider_takes_a_slide_or_a_tap_but_not_a_scroll(page, name):
    page.set_viewport_size({"width": 360, "height": 900})
    open_with(page)
    slider = page.locator(f"input[type=range][name={name}]")
    slider.evaluate("slider => slider.scrollIntoView({block: 'center', behavior: 'instant'})")
    before, top = shown(page), page.evaluate("scrollY")
    by_touch(page, slider, centre(slider) + np.linspace([-40, 0], [-36, -90], 8))
    page.wait_for_function("top => scrollY > top", arg=top)
    assert shown(page) == before

    for stroke in ([[-40, 0]], np.linspace([0, 0], [60, 3], 6)):
        slider.hover()  # This waits until the page is at rest.
        by_touch(page, slider, centre(slider) + stroke)
        assert shown(page)["command"] != before["command"]
        assert address(page)[name] == slider.input_value()
        before = shown(page)


def test_a_phone_shows_the_slopes_with_the_sphere(page):
    page.set_viewport_size({"width": 360, "height": 640})
    open_with(page, case="c")
    page.locator("#live-sphere").evaluate("e => e.scrollIntoView({behavior: 'instant'})")
    expect(page.locator("#live-sphere")).to_be_in_viewport(ratio=1)
    expect(page.locator("#live-slopes-again")).to_be_in_viewport(ratio=1)
    slopes = page.locator("#live-slopes b").all_inner_texts()
    assert page.locator("#live-slopes-again b").all_inner_texts() == slopes != []


@pytest.mark.parametrize("way_back", ["go_back", "reload"])
def test_the_address_brings_the_settings_back(page, way_back):
    open_with(page)
    for name, value in [("case", "d"), ("k", 1), ("scheme", "explicit")]:
        choose(page, name, value)
    page.locator("#live-start").press("ArrowUp")
    page.locator("#live-step").press("ArrowRight")
    page.locator("input[type=range][name=b]").press("ArrowRight")
    page.locator("#live-fit").click()
    before = shown(page)
    assert set(address(page)) == {"case", "k", "scheme", "x0", "v1", "tau_exponent", "b"}
    field(page, "a").fill("left unfinished")
    if way_back == "go_back":
        page.goto((site() / "book/index.html").as_uri())
    getattr(page, way_back)()
    assert shown(page) == before


def test_no_other_page_loads_the_scripts():
    pages = [p for p in site().rglob("*.html") if "live/page.js" in p.read_text(encoding="utf-8")]
    assert pages == [site() / "book/try.html"]
