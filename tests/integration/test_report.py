"""`sps report`, on a planned day and on made-up missions."""

import base64
import html
import io
import json
import os
import re
import shutil
import subprocess
from collections import Counter
from functools import partial
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from astropy.time import Time
from PIL import Image

from flight import FLIGHT, needs_flight
from handmade import read_rows, write_rows
from ideal_mission import START_S, deep_tiles, exposures, whole_survey
from sps_analysis.mission_summary import Counts, MissionSummary, encode_summary
from sps_analysis.report import drawing, plan_plots, projections
from sps_analysis.report.plan_view import PlanView
from sps_app.pipeline import plan_steps
from sps_app.plan_output import write_folder
from sps_cli.main import run
from sps_common.astro.timescale import DAY_S, from_astropy
from sps_common.files import plan_file
from sps_common.files.config_file import dump_config
from sps_common.files.observations import SAA_STATUS, concatenate, write_observations
from sps_common.messages.events import steps_digest
from sps_common.messages.work import to_json
from sps_common.model.config import Config, Downlink, Station
from sps_common.model.jobs import CoverageSnapshot, Notice, PlanJob
from sps_common.model.targets import target_list
from sps_common.plans.notes import PlanNotes
from sps_common.plans.plan import Plan
from sps_ephemeris.core import sky_at
from sps_ephemeris.nominal import nominal_orbit
from sps_verify import trace_files

pytestmark = pytest.mark.pictures

ODD_TEXT = "<b>$x^$ & 北\x1b"
SHOWN_TEXT = "<b>$x^$ & 北\\x1b"
CONFIG = Config(
    downlink=Downlink(
        stations=(Station(name=ODD_TEXT, lat_deg=78.23, lon_deg=15.41), *Downlink().stations[1:])
    )
)
SKY = partial(sky_at, nominal_orbit(CONFIG))


class Report(HTMLParser):
    def __init__(self, folder, *options):
        super().__init__()
        assert run(["report", str(folder), *map(str, options)]) == 0
        self.tags, self.links, self.texts, self.pictures = Counter(), [], [], []
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags[tag] += 1
        self.links += [value for name, value in attributes if name in ("src", "href")]
        if tag == "img":
            self.pictures.append(base64.b64decode(dict(attributes)["src"].split(",")[1]))

    def handle_data(self, data):
        self.texts.append(data.strip())

    def drawn_texts(self):
        drawings = [ElementTree.fromstring(one) for one in self.pictures if one.startswith(b"<")]
        return [text for one in drawings for text in one.itertext()]


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    job = PlanJob(plan_id="2025W18_1A", start_s=START_S, end_s=START_S + DAY_S, config=CONFIG)
    empty = CoverageSnapshot(np.zeros(target_list(CONFIG).size, int))
    steps = list(plan_steps(nominal_orbit(CONFIG), job, empty))
    plan_file.write_plan(folder / "plan.csv", steps, SKY, CONFIG)
    (folder / "config.toml").write_text(dump_config(CONFIG), encoding="utf-8")
    return folder, steps


@pytest.fixture(scope="module")
def plan_report(planned):
    return Report(planned[0])


def test_a_plan_report_needs_nothing_from_outside(plan_report):
    assert len(plan_report.pictures) == 6
    assert all(link.startswith(("data:", "#")) for link in plan_report.links)
    assert not plan_report.tags["script"]


def test_a_plan_report_has_the_plans_own_figures(planned, plan_report):
    good = sum(not one.saa for step in planned[1] for one in step.exposures)
    assert {"Plan 2025W18_1A", "No violation", str(good)} <= set(plan_report.texts)
    assert "Shield axis to Sun: above 93.5°" in plan_report.drawn_texts()


def test_the_zone_is_drawn_at_the_time_asked_for(planned, plan_report, tmp_path):
    shutil.copytree(planned[0], tmp_path, dirs_exist_ok=True)
    later = Report(tmp_path, "--time", "2025-05-01T12:30")
    assert any("could point at 2025-05-01 12:30:00 UTC" in text for text in later.texts)
    assert sum(one not in plan_report.pictures for one in later.pictures) == 1


MEASURE = """<script>onload = () => {
  const page = frames[0].document, isCut = (one) => one.scrollWidth > one.clientWidth + 1;
  const cut = () => [page.documentElement, ...page.querySelectorAll(".wide")].filter(isCut).length;
  const before = cut();
  page.querySelector("img").click();
  document.title = `${before} cut, ${cut()} after a tap`;
}</script>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
@pytest.mark.parametrize(("width", "enlarged"), [(390, 1), (1280, 0)])
def test_nothing_is_cut_off_in_a_browser(planned, plan_report, tmp_path, width, enlarged):
    page = html.escape((planned[0] / "report.html").read_text("utf-8"))
    frame = f'<meta charset="utf-8"><iframe width="{width}" srcdoc="{page}"></iframe>'
    (tmp_path / "frame.html").write_text(MEASURE + frame, "utf-8")
    quiet = "gpu", "quic", "background-networking", "component-update", "sync"
    command = ["chromium", "--headless", "--no-first-run", *(f"--disable-{one}" for one in quiet)]
    command += [f"--user-data-dir={tmp_path}/profile", *["--no-sandbox"] * (os.geteuid() == 0)]
    command += ["--dump-dom", (tmp_path / "frame.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert re.search("<title>(.*?)</title>", shown)[1] == f"0 cut, {enlarged} after a tap"


def test_a_stations_name_stays_text_in_tables_and_plots(plan_report):
    assert not plan_report.tags["b"]
    assert SHOWN_TEXT in plan_report.texts
    assert SHOWN_TEXT in plan_report.drawn_texts()


def test_the_timeline_and_contacts_are_those_of_the_steps(planned):
    folder, steps = planned
    view = PlanView(plan_file.read_plan(folder / "plan.csv"), SKY, CONFIG)
    start_s, end_s, kind = view.activities
    assert (end_s - start_s).sum() == pytest.approx(DAY_S)
    for step in steps:
        for one in step.exposures:
            shown = kind[np.searchsorted(start_s, one.start_s + 1) - 1]
            assert shown == ("saa" if one.saa else step.field)
    contacts = [step for step in steps if step.kind == "contact"]
    assert [one.station for one in view.contacts] == [step.station for step in contacts] != []
    expected_s = [(step.track[0].time_s, step.track[-1].time_s) for step in contacts]
    assert np.allclose([one[:2] for one in view.contacts], expected_s, rtol=0, atol=1e-3)


def test_thinning_a_curve_keeps_its_extremes(planned):
    plan_csv = planned[0] / "plan.csv"
    trace = trace_files([plan_csv], CONFIG, SKY)
    view = PlanView(plan_file.read_plan(plan_csv), SKY, CONFIG)
    with drawing.house_style():
        zenith = plan_plots.pointing_limits(view, trace).axes[2]
    (drawn,) = [one.get_ydata() for one in zenith.lines if one.get_color() == drawing.BLUE]
    assert len(drawn) < len(trace.times_s) / 20
    assert np.nanmax(drawn) == trace.verdict.margins["zenith"].angle_deg


def test_planning_writes_the_page_with_its_notices(planned, tmp_path):
    steps, notices = planned[1][:20], (Notice("any", START_S, "a contact is dropped"),)
    payloads = list(map(to_json, steps))
    completed = PlanNotes(
        plan_id=steps[0].plan_id, start_utc=steps[0].start_utc, end_utc=steps[-1].end_utc,
        policy="paper", seed=7, digest=steps_digest(payloads), supersedes=(), basis=None,
        notices=notices,
    )  # fmt: skip
    orbit = nominal_orbit(CONFIG)
    plan = Plan(completed, steps, payloads, CONFIG, partial(sky_at, orbit), orbit.name)
    assert write_folder(tmp_path, plan).verdict.ok
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "a contact is dropped" in page
    assert "against the nominal orbit" in page
    assert "paper, seed 7" in page


def test_a_broken_limit_leads_the_page(planned, tmp_path):
    shutil.copy(planned[0] / "plan.csv", tmp_path)
    (tmp_path / "config.toml").write_text("[limits]\nzenith_deg = 40")
    texts = Report(tmp_path).texts
    assert "Violations" in texts
    assert any("outside the requirements" in text for text in texts)
    assert {"limits.zenith_deg", "40.0", "47.0"} <= set(texts)


@needs_flight
def test_the_missions_own_plan_is_drawn(tmp_path):
    shutil.copy(FLIGHT / "plan_sample.csv", tmp_path / "plan.csv")
    assert "Plan 2025W52_1A" in Report(tmp_path).texts


def test_a_mission_report_has_its_figures_maps_and_a_small_picture(tmp_path):
    write_observations(tmp_path / "observations.csv", whole_survey(1)[::9])
    summary = MissionSummary(
        policy=ODD_TEXT,
        seed=0,
        start_utc="",
        end_utc="",
        days=4,
        glitch_rate=0,
        orbit=None,
        counts=Counts(**dict.fromkeys(Counts.__struct_fields__, 0) | {"good_deep_added": {}}),
        contacts=0,
        contacts_by_station={},
        peak_recorder_gbit=0,
        time_s={"exposing": 3 * DAY_S, "slewing": DAY_S},
        notices=(Notice("any", START_S, ODD_TEXT),),
    )
    (tmp_path / "summary.json").write_bytes(encode_summary(summary))
    report = Report(tmp_path, "--picture", tmp_path / "sky.png")
    assert {"Fail", SHOWN_TEXT, "none yet"} <= set(report.texts)
    assert not report.tags["b"]
    assert {"75.00%, 3.0 days", "Survey 1"} <= set(report.drawn_texts())
    picture = (tmp_path / "sky.png").read_bytes()
    assert picture == report.pictures[0]
    assert Image.open(io.BytesIO(picture)).width > 1500
    assert len(picture) < 300_000


@pytest.mark.parametrize(
    "observations",
    [exposures(10, 0, status=SAA_STATUS), concatenate([deep_tiles(1), exposures(10, 0, day=1)])],
    ids=["nothing good", "one day"],
)
def test_a_few_exposures_without_a_summary_still_get_a_page(tmp_path, observations):
    write_observations(tmp_path / "observations.csv", observations)
    report = Report(tmp_path)
    assert "Not finished" in report.texts
    assert len(report.pictures) == 6


def test_bad_input_is_named_and_nothing_is_replaced(planned, tmp_path, capsys):
    def refusal(*arguments):
        assert run(["report", *map(str, arguments), "--json"]) == 2
        return json.loads(capsys.readouterr().out)["error"]["message"]

    plan_csv = planned[0] / "plan.csv"
    assert "no such folder" in refusal(tmp_path / "absent")
    assert "holds no plan.csv" in refusal(tmp_path)
    assert "give its folder" in refusal(planned[0] / "config.toml")
    assert "would write over an input" in refusal(planned[0], "--out", plan_csv)
    assert "end with .html" in refusal(planned[0], "--out", tmp_path / "page.txt")
    assert "must lie in the plan" in refusal(planned[0], "--time", "2024-01-01")
    assert "for a mission" in refusal(planned[0], "--picture", tmp_path / "a.png")
    write_observations(tmp_path / "observations.csv", exposures(10, 0))
    (tmp_path / "summary.json").write_text('{"format": "sps-mission-summary", "version": 2}')
    assert "version '2'" in refusal(tmp_path)
    rows = read_rows(plan_csv)
    write_rows(tmp_path / "plan.csv", [*rows[:5], rows[6], rows[5], *rows[7:40]])
    assert "line 8: time runs back" in refusal(tmp_path)
    assert not (tmp_path / "report.html").exists()


def test_maps_put_directions_where_matplotlibs_own_mollweide_does():
    axes = drawing.new_figure(4).add_subplot(projection="mollweide")
    lon_deg, lat_deg = projections.lon_lat_deg(projections.mollweide_directions(40)[:, 30:50])
    x, y = np.meshgrid(np.arange(30.5, 50) / 20 - 2, np.arange(0.5, 40) / 20 - 1)
    inside = np.hypot(x / 2, y) < 1
    pixels = np.stack([x[inside], y[inside]], axis=-1)
    angles_deg = lon_deg[inside], lat_deg[inside]
    theirs = axes.transProjection.transform(np.radians([180 - angles_deg[0], angles_deg[1]]).T)
    assert np.allclose(theirs / np.sqrt(2), pixels, atol=2e-3)
    assert np.allclose(np.transpose(projections.mollweide(*angles_deg)), pixels, atol=1e-4)


def test_time_axes_are_in_utc():
    noon = Time("2026-01-01T12:00:00", scale="utc")
    assert drawing.utc_days([from_astropy(noon)]) == pytest.approx(noon.unix / DAY_S, abs=1e-8)
