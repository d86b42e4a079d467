"""Drives the system's own Firefox and WebKit through the W3C WebDriver protocol.

Playwright, which drives Chromium, needs its own patched builds of these two.
"""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request

PATIENCE = 120  # seconds; other tests share the processor
ESCAPE = "\ue00c"

# Each browser's driver, the other programs that it needs, and what a session asks of it.
BROWSERS = {
    "Firefox": ("geckodriver", ["firefox"], {"moz:firefoxOptions": {"args": ["-headless"]}}),
    "WebKit": ("WebKitWebDriver", ["Xvfb"], {}),  # It has no mode without a display.
}

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def missing(name):
    """The programs that this browser needs and that are not on the PATH."""
    driver, others, _ = BROWSERS[name]
    return [program for program in [driver, *others] if not shutil.which(program)]


def _request(url, body=None, method=None):
    data = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(url, data, {"Content-Type": "application/json"}, method=method)
    try:
        with _direct.open(request, timeout=PATIENCE) as answer:
            return json.load(answer)["value"]
    except urllib.error.HTTPError as error:
        raise RuntimeError(error.read().decode()) from None


def _until(holds, what):
    deadline = time.monotonic() + PATIENCE
    while not holds():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited in vain for {what}")
        time.sleep(0.1)


class Window:
    """One browser's window."""

    def __init__(self, url):
        self.url = url

    def send(self, command, **body):
        return _request(f"{self.url}/{command}", body)

    def value(self, expression):
        """The value of JavaScript, in which `$` finds an element. A promise is awaited."""
        script = f"const $ = selector => document.querySelector(selector); return ({expression});"
        return self.send("execute/sync", script=script, args=[])

    def wait(self, expression):
        _until(lambda: self.value(f"Boolean({expression})"), expression)

    def box(self, selector):
        return self.value(f"$({selector!r}).getBoundingClientRect().toJSON()")

    def centre(self, selector):
        box = self.box(selector)
        return round(box["x"] + box["width"] / 2), round(box["y"] + box["height"] / 2)

    def drag(self, first, *others):
        """Press the mouse at the first point, and lift it at the last."""
        first, *others = ({"type": "pointerMove", "x": x, "y": y} for x, y in [first, *others])
        down, up = ({"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp"))
        mouse = {"type": "pointer", "id": "mouse", "actions": [first, down, *others, up]}
        self.send("actions", actions=[mouse])
        self.draw()

    def draw(self):
        """Wait until the page has taken its events, and has been drawn."""
        self.value("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")

    def show(self, selector):
        self.value(f"$({selector!r}).scrollIntoView({{block: 'center', behavior: 'instant'}})")
        self.draw()

    def click(self, selector):
        self.show(selector)
        self.drag(self.centre(selector))

    def type(self, keys):
        strokes = [{"type": kind, "value": key} for key in keys for kind in ("keyDown", "keyUp")]
        self.send("actions", actions=[{"type": "key", "id": "keys", "actions": strokes}])


@contextlib.contextmanager
def _running(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextlib.contextmanager
def window(name):
    """Start the browser, and end it afterwards."""
    driver, others, capabilities = BROWSERS[name]
    environment = dict(os.environ)
    with contextlib.ExitStack() as stack:
        if "Xvfb" in others:
            command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x1100x24"]
            display = stack.enter_context(_running(command, stdout=subprocess.PIPE, text=True))
            environment |= {"DISPLAY": f":{display.stdout.readline().strip()}"}
            environment |= {"GDK_BACKEND": "x11"}
        with socket.create_server(("127.0.0.1", 0)) as free:
            address = free.getsockname()
        stack.enter_context(_running([driver, f"--port={address[1]}"], env=environment))

        def listens():
            with socket.socket() as probe:
                return probe.connect_ex(address) == 0

        _until(listens, driver)
        url = "http://{}:{}/session".format(*address)
        session = _request(url, {"capabilities": {"alwaysMatch": capabilities}})
        url += f"/{session['sessionId']}"
        stack.callback(_request, url, method="DELETE")
        print(name, session["capabilities"]["browserVersion"], file=sys.stderr)
        yield Window(url)
