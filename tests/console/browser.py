"""Headless Chromium on the console, as an operator would have it."""

from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import expect, sync_playwright

from tests.support import program

PATIENCE_MS = 180_000  # it only stops a hang
OFFLINE = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip

expect.set_options(timeout=PATIENCE_MS)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium", "chromium"), args=OFFLINE)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def console(browser, url, **options):
    """The page. On leaving it fails for any script error, breach of the policy or request to elsewhere."""
    options = {"viewport": {"width": 1600, "height": 900}, "timezone_id": "Asia/Tokyo"} | options
    context, faults = browser.new_context(**options), []
    context.set_default_timeout(PATIENCE_MS)

    def note_request(request):
        if urlsplit(request.url).netloc != urlsplit(url).netloc:
            faults.append(f"asked for {request.url}")

    def note_message(message):
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            faults.append(message.text)

    context.on("request", note_request)
    context.on("console", note_message)
    context.on("weberror", lambda failure: faults.append(failure.error.stack))
    page = context.new_page()
    try:
        page.goto(url)
        yield page
    finally:
        context.close()
        assert not faults, faults


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).first.click()


def confirm(page, name):
    dialog = page.locator("#dialog")
    press(dialog, name)
    expect(dialog).to_be_hidden()


def find(page, text):
    page.get_by_role("searchbox").fill(text)
    page.keyboard.press("Enter")


def sheet(page, name):
    """One of the map's canvases, once it is at rest: a checksum and a count of its coloured pixels."""
    return page.evaluate(
        """async (index) => {
            await new Promise((resolve) => setTimeout(resolve, 50));
            await new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)));
            const canvas = document.querySelectorAll("#map canvas")[index];
            const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
            copy.drawImage(canvas, 0, 0);
            const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
            let [checksum, inked, coloured] = [0, 0, 0];
            for (let at = 0; at < data.length; at += 4) {
                if (data[at + 3] < 128) continue;
                const [r, g, b] = data.subarray(at, at + 3);
                inked++;
                coloured += Math.max(r, g, b) - Math.min(r, g, b) > 40;
                checksum = (checksum * 31 + at + r) % 1000000007;
            }
            return { checksum, inked, coloured };
        }""",
        ["pipes", "field", "marks"].index(name),
    )
