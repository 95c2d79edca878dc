"""Times the console's brushing in Chromium: from a change of selection until every chart is painted.

Needs `pip install playwright` and Chromium on the PATH. Start a server with --http first.
"""

import argparse
import random
import shutil
import statistics
from urllib.parse import urlencode

from playwright.sync_api import Page, sync_playwright

# Resolves to the milliseconds until the charts first had bounds, and until they were final.
WATCH = """() => {
    window.timed = new Promise((resolve) => new PerformanceObserver((entries, observer) => {
        if (entries.getEntriesByName("pcube:final").length === 0) return;
        observer.disconnect();
        resolve(["bounds", "final"].map((stage) => performance.getEntriesByName(`pcube:${stage}`)[0].duration));
    }).observe({ type: "measure" }));
}"""


def brush(page: Page, chance: random.Random) -> list[float]:
    """Draws a new range on one chart. Those on the other charts stay."""
    chart = chance.choice(page.locator(".chart:has(.plot)").all())
    chart.locator(".plot").press("Escape")
    box = chart.locator(".plot").bounding_box()
    assert box
    start = chance.uniform(0.01, 0.4)
    page.mouse.move(box["x"] + box["width"] * start, box["y"] + 20)
    page.mouse.down()
    settle(page)
    page.evaluate(WATCH)
    page.mouse.move(box["x"] + box["width"] * (start + chance.uniform(0.1, 0.55)), box["y"] + 20)
    times: list[float] = page.evaluate("window.timed")
    page.mouse.up()
    return times


def settle(page: Page) -> None:
    page.wait_for_selector(".board[aria-busy=false]")
    page.wait_for_timeout(50)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table")
    parser.add_argument("--url", default="http://127.0.0.1:7480/")
    parser.add_argument("--brushes", type=int, default=100)
    arguments = parser.parse_args()
    chance = random.Random(1)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])
        page = browser.new_page(viewport={"width": 1360, "height": 820})
        page.goto(f"{arguments.url}#explore?{urlencode({'table': arguments.table})}")
        settle(page)
        times = [brush(page, chance) for _ in range(arguments.brushes)]
    for stage, samples in zip(["bounds", "exact"], zip(*times, strict=True), strict=True):
        slow = statistics.quantiles(samples, n=20)[-1]
        print(
            f"{stage}: median {statistics.median(samples):.0f} ms, 95th percentile {slow:.0f} ms, most {max(samples):.0f} ms"
        )


if __name__ == "__main__":
    main()
