"""Reports in headless Chromium, watched for errors and for requests."""

import contextlib
import os
import shutil

import pytest

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
# Where a point of a trace is in the window.
PLACE = """([plot, name, id]) => {
    const n = plot.data.findIndex((trace) => trace.name === name);
    const point = plot.calcdata[n][plot.data[n].customdata.indexOf(id)];
    const box = plot.getBoundingClientRect(), { xaxis, yaxis } = plot._fullLayout;
    return [box.x + xaxis._offset + xaxis.l2p(point.x), box.y + yaxis._offset + yaxis.l2p(point.y)];
}"""


@contextlib.contextmanager
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        absent = pytest.fail if os.environ.get("TRUNKLINE_REQUIRE_BROWSER") else pytest.skip
        absent("Chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield browser
        browser.close()


@contextlib.contextmanager
def opened(browser, file):
    """The page once it is drawn. Leaving checks that it logged nothing and asked for nothing."""
    page, complaints = browser.new_page(viewport={"width": 1280, "height": 900}), []
    page.set_default_timeout(90_000)
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda asked: asked.url == file.as_uri() or complaints.append(asked.url))
    page.goto(file.as_uri())
    drawn(page)
    yield page
    page.close()
    assert not complaints


def drawn(page):
    page.wait_for_selector("body[aria-busy=false]")


def point_at(page, trace, name):
    plot = page.locator("#map .plot").first
    plot.evaluate("(plot) => plot.scrollIntoView({ block: 'center' })")
    x, y = page.evaluate(PLACE, [plot.element_handle(), trace, name])
    page.mouse.move(0, 0)
    page.wait_for_selector(".hovertext", state="detached")
    page.mouse.move(x, y)
    return x, y


def hover(page, trace, name):
    """What the map says with the pointer on one of its `nodes` or `edges`."""
    point_at(page, trace, name)
    return tip(page)


def tip(page):
    page.wait_for_selector(".hovertext")
    lines = page.locator(".hovertext .line").all_text_contents()
    return " | ".join(lines).translate(dict.fromkeys(map(ord, "\u2068\u2069\u200b")))


def column(page, title, heading):
    table = page.locator(f"[data-title='{title}']")
    n = table.locator("th").all_text_contents().index(heading)
    return table.locator(f"td:nth-child({n + 1})").all_text_contents()


def sort(page, title, heading):
    page.locator(f"[data-title='{title}']").get_by_role(
        "button", name=heading, exact=False
    ).first.click()
