"""Each view of the console in Chromium, on a deployment that changes while the pages are open."""

import asyncio
import contextlib
import re
import shlex
import signal
from datetime import datetime

import pytest
import pytest_asyncio
from astropy.coordinates import BarycentricMeanEcliptic, SkyCoord
from astropy.table import Table
from playwright.async_api import expect

import sps
from browsing import CHROMIUM, WAIT_MS, browser, running_console, settled
from deployment import deployed
from happened import nominal_predict
from sps_common.files.time_text import when

pytestmark = [
    pytest.mark.faults,
    pytest.mark.skipif(not CHROMIUM, reason="needs Chromium"),
    pytest.mark.asyncio(loop_scope="module"),
]
expect.set_options(timeout=WAIT_MS)

MARKUP = "<img src=x onerror=alert(1)></script>&amp;"
START = "2025-08-15"
VIEWS = ["", "timeline", "review", "sky", "history"]
CHART = 'async () => (await import("/static/timeline.js")).chart'
START_MS = "chart.range.start"
# Holds selection back after its first steps, so that a plan is seen while it is being made.
SLOW = """
import os, signal
from sps_common.bus.client import Bus
put_all, batches = Bus.put_all, []
async def held_back(bus, writes):
    if writes[0].subject.endswith(".step") and len(batches) == 1:
        os.kill(os.getpid(), signal.SIGSTOP)
    batches.extend([1] * writes[0].subject.endswith(".step"))
    return await put_all(bus, writes)
Bus.put_all = held_back
"""


class Reader:
    """A reader of the console, who notes each error and each request to another host."""

    def __init__(self, system, planner, url, context):
        self.system, self.planner, self.url, self.context = system, planner, url, context
        self.faults = []
        context.on("console", lambda one: one.type == "error" and self.faults.append(one.text))
        context.on("weberror", lambda one: self.faults.append(str(one.error)))
        context.on("dialog", lambda one: self.faults.append(one.message))
        context.on("request", lambda one: self._note(one.url))
        context.on("page", lambda page: page.on("websocket", lambda one: self._note(one.url)))

    def _note(self, url):
        if not url.replace("ws:", "http:", 1).startswith((self.url, "data:")):
            self.faults.append(f"asked for {url}")

    @contextlib.asynccontextmanager
    async def looking_at(self, path, width=1440):
        async with await self.context.new_page() as page:
            page.set_default_timeout(WAIT_MS)
            await page.set_viewport_size({"width": width, "height": 900})
            await page.goto(self.url + path)
            await settled(page)
            yield page
        assert self.faults == []

    async def run(self, command, folder):
        """Run a command as a page shows it."""
        _, *arguments = shlex.split(await command.text_content())
        status, printed = await self.system.sps("planner", *arguments, cwd=folder)
        assert status == 0, printed


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def reader():
    with deployed() as system:
        await system.ready()
        async with (
            running_console(server=system.url("console")) as console,
            sps.connect(system.url("planner")) as planner,
            browser() as chromium,
        ):
            context = await chromium.new_context(timezone_id="Asia/Kathmandu")
            await context.grant_permissions(["clipboard-read", "clipboard-write"])
            yield Reader(system, planner, console.url, context)


async def in_force(reader):
    """The first plan in force. The first test makes it, unless a test is run alone."""
    if not (listed := [one for one in await reader.planner.list() if one.state == "committed"]):
        return await reader.planner.request(start=START, days=0.6)
    return await reader.planner.fetch(listed[0].plan_id)


async def of_chart(page, expression):
    return await page.evaluate(
        f"async () => {{ const chart = await ({CHART})(); return {expression} }}"
    )


async def test_an_empty_deployment_says_how_to_plan_and_the_plan_streams_in(reader):
    async with reader.looking_at("timeline") as page:
        await expect(page.locator(".first code").last).to_have_text("sps plan --out first-plan")
        async with reader.system.altered("selection", script=SLOW):
            planning = asyncio.create_task(reader.planner.request(start=START, days=0.6))
            await expect(page.locator("#drafts")).to_contain_text(re.compile("made: [1-9]"))
            drawn = await of_chart(page, "chart.drafts.source.data.left.length")
            assert (drawn > 1, planning.done()) == (True, False)
            reader.system.processes.running["selection"].send_signal(signal.SIGCONT)
            plan = await planning
        reader.system.start("selection")
        await expect(page.locator("#drafts")).to_be_empty()
        await expect(page.locator("#overall")).to_have_text("Safe")
        await expect(page.locator(".first")).to_have_count(0)
        await settled(page)
        lanes = await of_chart(
            page, "Object.fromEntries(chart.data.lanes.map((o) => [o.name, o.spans]))"
        )
        assert len(lanes["contact"]) == 2 * plan.completed.summary.contacts > 0
        assert await of_chart(page, "chart.drafts.source.data.left.length") == 0


async def test_the_timeline_zooms_to_one_exposure_and_says_why_by_keyboard_and_mouse(reader):
    plan = await in_force(reader)
    step = next(one for one in plan.steps[20:] if len(one.exposures) > 2)
    first = step.exposures[0]
    async with reader.looking_at(
        f"timeline?from={when(first.start_s - 7000)}&to={when(first.end_s + 7000)}"
    ) as page:
        await page.locator("#chart").focus()
        for key in ["+"] * 9 + ["Enter"]:
            await page.keyboard.press(key)
        await expect(page.locator("#step")).to_contain_text(first.obs_id)
        await expect(page.locator("#step")).to_contain_text(step.reason.rule)
        span = await of_chart(page, "[chart.range.start, chart.range.end]")
        drawn = await of_chart(page, "chart.data.lanes.flatMap((one) => one.spans)")
        started = datetime.fromisoformat(first.start_utc).timestamp()
        assert span[1] - span[0] == pytest.approx(60_000)
        assert pytest.approx(started, abs=0.01) in drawn
        assert pytest.approx(started + first.end_s - first.start_s, abs=0.01) in drawn

        await page.reload()  # the address holds the view
        await expect(page.locator("#step")).to_contain_text(first.obs_id)
        await settled(page)
        await page.get_by_role("button", name="Day").click()
        await page.wait_for_function(
            "() => { const query = new URLSearchParams(location.search);"
            "return Date.parse(query.get('to')) - Date.parse(query.get('from')) > 8e7 }"
        )
        box = await page.locator("#chart").bounding_box()
        await page.mouse.click(box["x"] + 0.6 * box["width"], box["y"] + 60)
        await expect(page.locator("#step")).not_to_contain_text(first.obs_id)
        await expect(page.locator("#step")).to_contain_text(f"in plan {plan.plan_id}")


async def test_the_wheel_zooms_the_timeline_and_a_drag_on_it_or_its_overview_moves_it(reader):
    plan = await in_force(reader)
    start_s, length_s = plan.completed.start_s, plan.completed.end_s - plan.completed.start_s
    span = f"from={when(start_s + 0.4 * length_s)}&to={when(start_s + 0.6 * length_s)}"
    async with reader.looking_at(f"timeline?{span}") as page:

        async def once_changed(name, pixels=0, turn=0):
            """The range's start and length after a drag or a turn of the wheel over `name`."""
            await page.locator(name).scroll_into_view_if_needed()
            box, was = await page.locator(name).bounding_box(), await of_chart(page, START_MS)
            x, y = box["x"] + 48 + box["width"] / 2, box["y"] + 15
            await page.mouse.move(x, y)
            if pixels:
                await page.mouse.down()
                await page.mouse.move(x + pixels, y, steps=4)
                await page.mouse.up()
            else:
                await page.mouse.wheel(0, turn)
            async with asyncio.timeout(30):
                while await of_chart(page, START_MS) == was:
                    await settled(page)
            return await of_chart(page, f"[{START_MS} - {was}, chart.range.end - {START_MS}]")

        shown_ms = pytest.approx(200 * length_s, abs=2000)
        moved_ms, length_ms = await once_changed("#overview", pixels=60)
        assert (moved_ms > 0, length_ms) == (True, shown_ms)
        moved_ms, length_ms = await once_changed("#chart", pixels=60)
        assert (moved_ms < 0, length_ms) == (True, shown_ms)
        assert (await once_changed("#chart", turn=-100))[1] < 190 * length_s


async def test_a_click_on_the_sky_gives_the_answer_of_sps_when(reader):
    plan = await in_force(reader)
    step = next(one for one in plan.steps[10:] if one.survey and not one.exposures[0].saa)
    at = step.attitude
    async with reader.looking_at(
        f"sky?survey={step.survey}&lon={at.lon_deg}&lat={at.lat_deg}"
    ) as page:
        mark = await page.locator("#map .here").bounding_box()
        await page.goto(f"{reader.url}sky?survey={step.survey}")
        await page.mouse.click(mark["x"] + mark["width"] / 2, mark["y"] + mark["height"] / 2)
        await page.wait_for_url(re.compile("lon="))
        await settled(page)
        ra, dec = [await page.locator(f"[name={one}]").input_value() for one in ("ra", "dec")]
        pointed = SkyCoord(at.lon_deg, at.lat_deg, unit="deg", frame=BarycentricMeanEcliptic)
        assert SkyCoord(float(ra), float(dec), unit="deg").separation(pointed).deg < 1

        _, printed = await reader.system.sps(
            "planner", "when", "--ra", ra, "--dec", dec, "--server", "env"
        )
        row = page.locator("#when tr", has_text=f"Survey {step.survey}")
        cells = await row.locator("td").all_text_contents()
        assert "planned" in cells[1]
        assert " ".join(" ".join(cells).split()) in " ".join(printed.split())
        await expect(page.locator("#why")).to_contain_text("In this plan")
        await expect(page.locator("#map .zone")).to_have_count(1)
        await expect(page.locator("#pictures img")).not_to_have_count(0)

        await page.get_by_label("RA (ICRS)").fill(MARKUP)
        await page.keyboard.press("Enter")
        await expect(page.locator("#alerts")).to_contain_text(f"RA '{MARKUP}' is not an angle")


async def test_a_candidate_with_markup_is_reviewed_and_released_by_the_command_shown(
    reader, tmp_path
):
    plan = await in_force(reader)
    window = when(plan.start_s + 6 * 3600), when(plan.completed.end_s)
    names = ("name", "ra", "dec", "start_utc", "end_utc", "exposures")
    special = Table(rows=[(MARKUP, 269.639, 66.633, *window, 2)], names=names)
    async with reader.looking_at("review") as page, reader.looking_at("history") as log:
        await expect(page.locator("#review")).to_contain_text("No candidate waits")
        asked = {"replan": True, "keep": True, "hold": True, "by": MARKUP, "reason": MARKUP}
        held = await reader.planner.request(
            start=window[0], special=special, request_id="-odd", **asked
        )
        await page.get_by_role("link", name="-odd").click()
        await settled(page)
        changes = held.completed.repair.exposures
        counts = [changes.kept, changes.moved, changes.dropped, changes.added]
        await expect(page.locator(".cards .value")).to_have_text([f"{one:,}" for one in counts])
        await expect(page.locator("td[data-heading=Change]")).to_have_count(sum(counts[1:]))
        await expect(page.locator("#review")).to_contain_text(f"special observation of {MARKUP}")
        await expect(page.locator(".pairs dd").first).to_have_text(MARKUP)
        await page.get_by_role("button", name="Copy").first.click()
        await expect(page.get_by_text("Copied")).to_be_visible()
        assert await page.evaluate("navigator.clipboard.readText()") == "sps release request:-odd"

        await reader.run(page.locator(".command code").first, tmp_path)
        await expect(page.locator(".headline")).to_contain_text("Released")
        await expect(log.locator("#log")).to_contain_text("released the candidate -odd")
        await log.get_by_label("By").fill("ONERROR")
        await log.keyboard.press("Enter")
        await expect(log.locator("td[data-heading=By]")).to_have_text([MARKUP])
        await page.locator("td[data-heading='Would be at'] a").first.click()
        await expect(page.locator("#step")).to_contain_text("in plan " + held.plan_id)
        assert await page.locator("main img").count() == await log.locator("main img").count() == 0


async def test_a_predict_turns_the_page_unsafe_and_the_repair_shown_cures_it(reader, tmp_path):
    plan = await in_force(reader)
    predict = tmp_path / "<b>late.oem"
    predict.write_text(nominal_predict(plan.start_s + 8 * 3600, plan.start_s + 86400, 240))
    async with reader.looking_at("") as page:
        await expect(page.locator(".headline")).to_contain_text("Safe")
        await page.evaluate("window.wasNotReloaded = true")
        standing = (await reader.planner.predict(predict)).standing
        await expect(page.locator(".headline")).to_contain_text(f"break the {standing.limit} limit")
        await expect(page.locator(".items h3").first).to_have_text("A limit is broken")
        await expect(page.locator(".items li").first).to_contain_text("<b>late.oem")
        await expect(page).to_have_title("Now · Unsafe · SPS")
        assert await page.evaluate("window.wasNotReloaded")
        await expect(page.locator(".items code").first).to_contain_text("--replan --keep")

        # The predict covers only a part of the plan, and the margin there must be by that predict.
        await page.locator(".items a").first.click()
        await settled(page)
        first_s = datetime.fromisoformat(standing.first_utc).timestamp()
        assert await of_chart(page, "chart.data.at") == [pytest.approx(first_s, abs=0.01)]
        lines = await of_chart(page, "chart.data.curves[2].lines")
        near = [
            v for ts, vs in lines for t, v in zip(ts, vs, strict=True) if abs(t - first_s) < 200
        ]
        assert min(one for one in near if one is not None) < 0
        await expect(page.locator("#marks li").first).to_contain_text(standing.problems[0].message)

        predict.write_text(nominal_predict(plan.start_s, plan.start_s + 86400, 60))
        await reader.planner.predict(predict)
        await reader.planner.outage([(when(plan.start_s + 36000), when(plan.start_s + 39600))])
        await page.goto(reader.url)
        await reader.run(page.locator(".items code", has_text="--replan"), tmp_path)
        await expect(page.locator(".items")).to_contain_text("1 candidate waits for review")


async def test_every_page_says_when_nats_is_lost_and_goes_on_when_it_is_back(reader):
    await in_force(reader)
    async with contextlib.AsyncExitStack() as exits:
        pages = [await exits.enter_async_context(reader.looking_at(one, 390)) for one in VIEWS]
        for page in pages:
            assert await page.evaluate("document.documentElement.scrollWidth") == 390
        reader.system.kill("node-0")
        for page in pages:
            await expect(page.locator("#trouble")).to_contain_text("The bus is lost")
            await expect(page.locator("#trouble")).to_contain_text("last known to be right at")
            await expect(page.locator("#overall")).to_contain_text("Was ")
        await expect(pages[0].locator(".cards")).to_be_visible()
        reader.system.start("node-0")
        await reader.system.ready()
        for page in pages:
            await expect(page.locator("#trouble")).to_be_empty()
        await reader.planner.outage([("2025-06-01", "2025-06-02")], reason="after the restart")
        await expect(pages[-1].locator("#log")).to_contain_text("after the restart")
        reader.system.kill("coverage")
        await expect(pages[0].locator("#trouble")).to_contain_text("Coverage is not running")
        await expect(pages[0].locator(".items")).to_contain_text("The system cannot plan")
        reader.system.start("coverage")
        await expect(pages[0].locator("#trouble")).to_be_empty()
