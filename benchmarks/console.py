"""The console in Chromium, with a whole mission in the store: its speed, load and memory."""

import argparse
import asyncio
import random
import statistics
import tempfile
import time
from pathlib import Path

import psutil

import sps
from browsing import browser, running_console, settled
from sps_app.serving import announced_system
from sps_common.astro.timescale import DAY_S
from sps_common.files.time_text import when

VIEW_S, EVENT_S, ZOOM_S, SLOWER, MEMORY_MB = 2.0, 1.0, 0.1, 0.10, 500
PAGES, TURNS, CHANGES = 20, 15, 12
# From a change of the range until the frame that shows it has been painted.
ZOOM = """async (factor) => {
  const { chart } = await import("/static/timeline.js"), { start, end } = chart.range;
  const began = performance.now(), half = factor * (end - start) / 2;
  const painted = new Promise((done) => chart.view.repainted.connect(done));
  chart.range.setv({ start: (start + end) / 2 - half, end: (start + end) / 2 + half });
  await painted;
  await new Promise((done) => setTimeout(done));
  return (performance.now() - began) / 1000;
}"""
misses = []


def show(name, figure, limit, text):
    print(f"{name}: {text}{'' if figure < limit else ', MISSED'}", flush=True)
    misses.extend([name] * (figure >= limit))


async def fill(system, count):
    """Plan a mission, with flags as it goes, and hold a repair of its last plan."""
    for _ in range((await system.coverage()).plans, count):
        plan = await system.request()
        await system.flag([one.obs_id for step in plan.steps[:20] for one in step.exposures])
    plans = [one for one in await system.list() if one.state == "committed"]
    held = await system.request(replan=True, keep=True, hold=True)
    return await system.fetch(plans[len(plans) // 3].plan_id), held


async def time_views(page, url, month, candidate):
    """Each view's first visit: until what a reader came for is there, and until all of it is."""
    views = {
        "": ".cards",
        "timeline": "#chart[data-ready]",
        f"timeline?{month}": "#chart[data-ready]",
        f"review/{candidate}": ".cards",
        "sky": "#map",
        "sky?ra=10.685&dec=41.269": "#when table",
        "history": "#log table",
    }
    for path, needed in views.items():
        began_s = time.perf_counter()
        await page.goto(url + path, wait_until="commit")
        await page.wait_for_selector(needed)
        await (
            page.get_by_text("of the plans in view")
            .filter(has_text="Reading")
            .wait_for(state="detached")
        )
        usable_s = time.perf_counter() - began_s
        await settled(page)
        whole_s = time.perf_counter() - began_s
        show(f"/{path}", usable_s, VIEW_S, f"usable in {usable_s:.2f} s, whole in {whole_s:.2f} s")


async def time_zoom(page, address):
    await page.goto(address)
    await settled(page)
    times_s = []
    for factor in [0.8, 1.25] * 5 + [1 / 4] * 7 + [4] * 7:
        times_s.append(await page.evaluate(ZOOM, factor))
        await asyncio.sleep(0.5)
    text = f"median {1000 * statistics.median(times_s):.0f} ms, worst {1000 * max(times_s):.0f} ms"
    show("a zoom", max(times_s), ZOOM_S, text)


async def time_events(page, url, system, held):
    """From the answer to a report, which is when its event is published, until a page has it."""
    await page.goto(url)
    times_s, start_s = [], held.completed.end_s - DAY_S
    span = [(when(start_s), when(start_s + 7200))]
    for retract in [False, True] * 5:
        await asyncio.sleep(1 + random.random())
        answer = await system.outage(span, retract=retract)
        began_s = time.perf_counter()
        await page.wait_for_function(
            "(word) => document.getElementById('overall').textContent.includes(word)",
            arg=answer.standing.state.capitalize(),
        )
        times_s.append(time.perf_counter() - began_s)
    text = f"median {statistics.median(times_s):.2f} s, worst {max(times_s):.2f} s"
    show("an event", max(times_s), EVENT_S, text)


async def time_plan(system):
    """A held half week, which streams and changes every page as a published one would."""
    began_s = time.perf_counter()
    held = await system.request(hold=True)
    taken_s = time.perf_counter() - began_s
    return taken_s, held


async def open_pages(chromium, url):
    context = await chromium.new_context()
    for path in ["", "timeline", "review", "sky", "history"] * (PAGES // 5):
        await (page := await context.new_page()).goto(url + path)
        await settled(page)


async def time_load(console, system):
    """Plans with the pages open and with the console stopped, turn about."""
    alone_s, watched_s, server = [], [], psutil.Process(console.pid)
    for times_s in [alone_s, watched_s] * TURNS:
        await until_idle()
        if times_s is alone_s:
            server.suspend()
        try:
            taken_s, held = await time_plan(system)
        finally:
            server.resume()
        times_s.append(taken_s)
        await system.cancel(held)
    alone, watched = statistics.median(alone_s), statistics.median(watched_s)
    text = f"{alone:.2f} s with the console stopped, {watched:.2f} s: {watched / alone - 1:+.0%}"
    show(f"a plan under {PAGES} pages", watched / alone - 1, SLOWER, text)


async def change_coverage(system, plan):
    """Flags, each beside a new candidate. The pages have the whole coverage read again for each."""
    obs_id = next(one.obs_id for step in plan.steps[100:] for one in step.exposures)
    for retract in [False, True] * (CHANGES // 2):
        await system.flag(obs_id, retract=retract)
        held = await system.request(hold=True)
        await until_idle()
        await system.cancel(held)


async def until_idle():
    """Wait until the machine has had next to nothing to do for two seconds."""
    while await asyncio.to_thread(psutil.cpu_percent, 2.0) > 20:
        pass


def peak_mb(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


async def main(state, count):
    async with (
        announced_system(state, print),
        sps.connect(state=state) as system,
        browser() as chromium,
    ):
        early, held = await fill(system, count)
        print(f"{count} plans, {(await system.coverage()).good:,} good exposures")
        month = f"from={when(early.start_s)}&to={when(early.start_s + 31 * DAY_S)}"
        async with running_console("--state", state) as console:
            began_s = time.perf_counter()
            await until_idle()
            print(f"the console prepared its views in {time.perf_counter() - began_s - 2:.0f} s")
            page = await chromium.new_page(viewport={"width": 1440, "height": 900})
            await until_idle()  # Chromium goes on starting its first window for a second
            await time_views(page, console.url, month, held.completed.request_id)
            await time_zoom(page, f"{console.url}timeline?{month}")
            await time_events(page, console.url, system, held)
            await page.goto(console.url + "sky")  # which reads the changed coverage again
            await settled(page)
            await page.close()
            await open_pages(chromium, console.url)
            await time_load(console, system)
            await change_coverage(system, early)
            peak = peak_mb(console.pid)
            show("the server's memory", peak, MEMORY_MB, f"{peak:.0f} MB at its peak")
    return int(bool(misses))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plans", type=int, default=218)
    parser.add_argument("--state", type=Path, help="a folder in which to keep the mission")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        raise SystemExit(asyncio.run(main(options.state or Path(folder), options.plans)))
