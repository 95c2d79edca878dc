"""The console, in Chromium."""

import csv
import json
import re
import shutil
import socket
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import pytest
from harness import SLOW_QUERY, TRIPS, Server, eventually, start
from playwright.sync_api import Browser, Locator, Page, expect, sync_playwright

HOSTILE = "<img src=x onerror=alert(1)>\"'; --"

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])


@pytest.fixture
def page(browser: Browser) -> Iterator[Page]:
    """A page on which no script may fail, open an alert, or break the content security policy."""
    page = browser.new_page()
    faults: list[object] = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog.message))
    page.on("console", lambda line: faults.append(line.text) if "Security Policy" in line.text else None)
    yield page
    page.close()
    assert faults == []


def headline(page: Page) -> Locator:
    return page.locator(".explore .summary strong")


def run_sql(page: Page, sql: str) -> None:
    page.get_by_role("link", name="SQL").click()
    page.get_by_label("Statement", exact=True).fill(sql)
    page.keyboard.press("Control+Enter")


def test_brushing_filters_the_other_charts(page: Page, trips: Server) -> None:
    page.goto(trips.url)
    expect(headline(page)).to_have_text("20,000")
    metres = page.get_by_role("region", name="metres")
    box = metres.locator(".plot").bounding_box()
    assert box
    page.mouse.move(box["x"] + box["width"] * 0.21, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.49, box["y"] + 50, steps=5)
    page.mouse.up()
    expect(metres.locator(".chip")).to_have_text("200 to 499")
    page.get_by_role("button", name=re.compile("^tram")).click()
    chosen = sum(200 <= metres < 500 and mode == "tram" for _, metres, mode in TRIPS)
    expect(headline(page)).to_have_text(f"{chosen:,}")
    ferries = sum(200 <= metres < 500 and mode == "ferry" for _, metres, mode in TRIPS)
    expect(page.get_by_role("button", name=re.compile("^ferry"))).to_contain_text(f"{ferries / 1000:.3g}K")


def test_the_keyboard_brushes_and_steps_back_to_open_bounds(page: Page, trips: Server) -> None:
    page.goto(trips.url)
    plot = page.get_by_role("region", name="metres").locator(".plot")
    for key in ["ArrowRight", "ArrowRight", "Shift+ArrowRight"]:
        plot.press(key)
    expect(headline(page)).to_have_text(str(sum(20 <= metres < 60 for _, metres, _ in TRIPS)))
    expect(page.locator(".explore .badge")).to_have_text("Exact")
    page.get_by_role("slider", name="Frame").press("Home")
    expect(page.locator(".explore .badge")).to_have_text("Closing in")
    plot.press("Escape")
    expect(headline(page)).to_have_text("20,000")


def test_stop_cancels_the_query_and_keeps_its_bounds(page: Page, trips: Server) -> None:
    page.goto(trips.url + "/#sql")
    before = trips.cancellations()
    run_sql(page, SLOW_QUERY)
    expect(page.locator(".result .badge")).to_have_text("Closing in")
    page.get_by_role("button", name="Stop").click()
    expect(page.locator(".result .badge")).to_have_text("Stopped")
    expect(page.locator(".result .bounded").first).to_be_visible()
    eventually(lambda: trips.cancellations() > before)


def test_a_dropped_file_with_hostile_text_stays_text(page: Page, empty: Server, tmp_path: Path) -> None:
    page.goto(empty.url)
    expect(page.get_by_text("No tables yet")).to_be_visible()
    rows = [{HOSTILE: text, "big": 2**63 - 1 - n} for n, text in enumerate([HOSTILE, "=1+1", "=1+1"])]
    drop = """text => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([text], "<b>.jsonl"));
        dispatchEvent(new DragEvent("drop", { dataTransfer }));
    }"""
    page.evaluate(drop, "\n".join(map(json.dumps, rows)))
    page.get_by_role("dialog").get_by_label("Table").fill(HOSTILE)
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Done").click()
    chart = page.get_by_role("region", name=HOSTILE)
    chart.get_by_role("button", name=HOSTILE).click()
    expect(headline(page)).to_have_text("1")

    name = '"' + HOSTILE.replace('"', '""') + '"'
    run_sql(page, f"SELECT {name}, big FROM {name} ORDER BY big DESC LIMIT 2")
    expected = [HOSTILE, "9223372036854775807", "=1+1", "9223372036854775806"]
    expect(page.locator(".result td")).to_have_text(expected)
    with page.expect_download() as download:
        page.get_by_role("button", name="CSV").click()
    download.value.save_as(tmp_path / "result.csv")
    with (tmp_path / "result.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [[HOSTILE, "big"], expected[:2], ["'=1+1", expected[3]]]

    run_sql(page, 'SELECT count(*) FROM "<img src=y>"')
    expect(page.get_by_role("alert")).to_contain_text("<img src=y>")
    page.get_by_role("link", name="Cluster").click()
    expect(page.locator(".cluster").get_by_role("heading", name=HOSTILE)).to_be_visible()
    expect(page.locator("main img")).to_have_count(0)


def test_the_console_asks_for_the_token(page: Page, tmp_path: Path) -> None:
    with start(tmp_path, "serve", token="sesame") as server:
        page.goto(server.url)
        for token, outcome in [("barley", "That token is wrong."), ("sesame", "No tables yet")]:
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            expect(page.get_by_text(outcome)).to_be_visible()


def test_bands_stay_open_and_say_why_while_a_worker_is_down(page: Page, tmp_path: Path) -> None:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    with ExitStack() as running:
        server = running.enter_context(start(tmp_path, "coordinator", "--listen", address, "--peers", address))
        workers = [running.enter_context(start(tmp_path / name, "worker", "--join", address)) for name in "ab"]
        page.goto(server.url + "/#cluster")
        expect(page.locator(".nodes .badge")).to_have_text(["up"] * 3)
        server.load_trips(", shards = 4, replicas = 1")
        expect(page.locator(".badge.leader")).to_have_count(4)

        workers[0].process.kill()
        expect(page.get_by_text("1 of 3 nodes down")).to_be_visible()
        expect(page.locator(".cluster .notice")).to_contain_text("No replica answers")
        page.get_by_role("link", name="Explore").click()
        page.get_by_role("region", name="metres").locator(".plot").press("ArrowRight")
        expect(page.locator(".explore .badge")).to_have_text("Bounded")
        expect(page.locator(".explore .notice")).to_contain_text("The bounds stay open")


def test_a_load_that_asks_about_totals_can_be_answered(page: Page, empty: Server) -> None:
    page.goto(empty.url)
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Load a file").first.click()
    report = b"item,cash\nnuts,10\nbolts,20\nTotal,30\n"
    chooser.value.set_files({"name": "report.csv", "mimeType": "text/csv", "buffer": report})
    dialog = page.get_by_role("dialog")
    dialog.get_by_role("button", name="Load").click()
    dialog.get_by_label("Rows of totals").select_option("skip")
    dialog.get_by_role("button", name="Load").click()
    expect(dialog).to_contain_text("Loaded 2 rows")
