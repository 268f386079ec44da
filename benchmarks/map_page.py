"""The map's frame rate in headless Chromium with 1,000 live tags, beside 8."""

import shutil
import sys
import time
from itertools import pairwise

from playwright.sync_api import sync_playwright

from benchmarks.cluster import background
from benchmarks.load import OURS, running
from benchmarks.tables import print_table

FRAMES = """() => new Promise((resolve) => {
  const times = [];
  const frame = (now) => (times.push(now), now - times[0] < 5000 ? requestAnimationFrame(frame) : resolve(times));
  requestAnimationFrame(frame);
})"""


def main() -> None:
    rows = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for tags in (8, 1000):
            simulate = sys.executable, "-m", "uwbtrack", "simulate", "--tags", str(tags), "--url"
            with running(*OURS) as service, background(*simulate, service.url), browser.new_page() as page:
                page.goto(service.url)
                time.sleep(6)
                times = page.evaluate(FRAMES)
                longest = max(after - before for before, after in pairwise(times))
                rows.append([f"{tags:,}", f"{1000 * (len(times) - 1) / (times[-1] - times[0]):.0f}", f"{longest:.0f}"])
    print_table("The map, drawn with no GPU", ["Tags", "Frames/s", "Longest frame (ms)"], rows)


if __name__ == "__main__":
    main()
