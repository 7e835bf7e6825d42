"""Looking at the page in Chromium, and touching it."""

import os

from benchmarks.rig.broker import eventually

# These are the controls that are too low for a finger, or too narrow for their words.
_SMALL_TARGETS = """[...document.querySelectorAll("nav a, button, .button, select")]
  .filter((node) => node.offsetHeight)
  .filter((node) => node.offsetHeight < 44 || node.scrollWidth > node.clientWidth + 1)
  .map((node) => node.outerHTML)"""


def check_layout(page, name):
    """With SUNAHEAD_SCREENSHOTS set to a folder, this also keeps a picture there."""
    eventually(lambda: page.evaluate("[...document.images].every((i) => !i.src || i.naturalWidth)"))
    width = page.viewport_size["width"]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate(_SMALL_TARGETS) == []
    if folder := os.environ.get("SUNAHEAD_SCREENSHOTS"):
        page.evaluate("scrollTo(0, 0)")
        page.screenshot(path=f"{folder}/{name}.png", full_page=True)


def charted(page, selector="#chart"):
    """Return the columns that a chart has drawn."""
    return page.locator(selector).evaluate("(node) => node.plot.data")


def swipe(page, selector, *fingers):
    """Drag fingers together, each from one (across, down) share of an element to another."""
    page.locator(selector).scroll_into_view_if_needed()
    box, session = page.locator(selector).bounding_box(), page.context.new_cdp_session(page)

    def points(done):
        shares = [[a + done * (b - a) for a, b in zip(*ends, strict=True)] for ends in fingers]
        return [
            {"x": box["x"] + x * box["width"], "y": box["y"] + y * box["height"], "id": number}
            for number, (x, y) in enumerate(shares)
        ]

    moves = [("touchMove", points(done)) for done in (0.25, 0.5, 0.75, 1)]
    for kind, touches in [("touchStart", points(0)), *moves, ("touchEnd", [])]:
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": touches})


def downloaded(page, name, folder):
    """Tap a link, and return the path of the file that it saves."""
    with page.expect_download() as started:
        page.get_by_role("link", name=name, exact=True).tap()
    started.value.save_as(path := folder / started.value.suggested_filename)
    return path
