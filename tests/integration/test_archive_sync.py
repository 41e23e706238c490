"""`sps archive sync` against a stand-in on loopback. `make check-archive` uses a real server."""

import ast
import asyncio
import csv
import itertools
import json
import random
import shutil
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from ideal_mission import exposures
from manual import ROOT
from sps_app.archive import reporting, tap
from sps_app.archive import sync as syncing
from sps_app.simulation.out_folder import claimed
from sps_cli.main import run
from sps_common.astro.attitude import angles_from_quats, turn_deg
from sps_common.files.observations import concatenate, read_observations
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN
from tap_stand_in import COLUMNS, ROWS, TOTALS, StandIn, rows_of, serving

pytestmark = pytest.mark.filterwarnings("ignore::sps_common.files.text.InputWarning")


def flown(count=60):
    """Three exposures a day, on targets of the first survey."""
    targets = target_list(FLOWN)
    index = targets.index_of(100 * np.arange(count), np.ones(count, int))
    listed = exposures(*angles_from_quats(targets.all_sky_quats[index]).T, day=np.arange(count) / 3)
    ids = np.array([f"2025W20_1A_{number:04d}_1" for number in range(count)])
    return replace(listed, obs_id=ids, target=targets.numbers[index])


FLOWN_LIST = flown()
IDS, ALL_ROWS = FLOWN_LIST.obs_id.tolist(), rows_of(FLOWN_LIST)


@pytest.fixture(autouse=True)
def waits(monkeypatch, tmp_path):
    """The pauses before retries, which are not made. The default service is never IRSA's."""
    made = []

    def sleep(seconds):
        made.append(seconds) if seconds >= 1 else time.sleep(seconds)

    monkeypatch.setattr(tap, "time", SimpleNamespace(sleep=sleep, monotonic=time.monotonic))
    monkeypatch.setattr(syncing, "IRSA_URL", "no-default:")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("SPS_SERVER", raising=False)
    monkeypatch.chdir(tmp_path)
    return made


@pytest.fixture
def empty():
    with serving(StandIn()) as server:
        yield server


@pytest.fixture
def archive(empty):
    empty.add(ALL_ROWS)
    return empty


@pytest.fixture
def sps(capsys, monkeypatch):

    def command(*arguments, status=0):
        found = run([*map(str, arguments), "--json"])
        out, err = capsys.readouterr()
        assert found == status, err
        return json.loads(out) | {"said": err}

    return command


@pytest.fixture
def sync(sps, empty):
    def command(*options, status=0, jobs=False):
        empty.served.clear()
        empty.queries.clear()
        mode = () if jobs else ["--no-async"]
        found = sps("archive", "sync", "copy", "--url", empty.url, *mode, *options, status=status)
        return found["error"]["message"] if status else found

    return command


def held(folder="copy"):
    return read_observations(Path(folder, "observations.csv"), FLOWN)


def assert_holds(expected, folder="copy"):
    found = held(folder)
    assert found.obs_id.tolist() == expected.obs_id.tolist()
    assert np.abs(found.start_s - expected.start_s).max() < 0.1
    assert turn_deg(found.quats, expected.quats).max() < 0.02


def files():
    return {one: one.read_bytes() for one in Path("copy").rglob("*") if one.is_file()}


def test_jobs_fetch_every_exposure_and_are_deleted(archive, sync):
    found = sync(jobs=True)
    assert_holds(FLOWN_LIST)
    assert (found["asynchronous"], found["new_pages"], found["fetched_rows"]) == (True, 3, 360)
    assert (found["exposures"], found["added"], found["warnings"]) == (60, 60, [])
    assert "days" in found["said"]
    assert archive.held_jobs == {}
    assert not any("collection" in one or "GROUP" in one for one in archive.queries)


def test_a_second_sync_fetches_only_what_is_new(empty, sync):
    empty.add(rows_of(FLOWN_LIST[:40]))
    sync()
    before = files()
    assert (sync()["added"], empty.served, len(empty.queries)) == (0, [], 2)
    assert files() == before
    empty.add(rows_of(FLOWN_LIST[40:]))
    assert sync()["added"] == 20
    assert sorted(empty.served) == sorted(IDS[40:] * 6)
    assert_holds(FLOWN_LIST)


@pytest.mark.parametrize("late", [0, 30])
def test_a_row_that_comes_long_after_its_day_is_taken_in(empty, sync, late):
    empty.add(rows_of(FLOWN_LIST[np.arange(60) != late]))
    sync()
    empty.add(rows_of(FLOWN_LIST[late : late + 1], bands=[4]))
    assert sync()["added"] == 1
    assert len(set(empty.served)) <= 22
    assert_holds(FLOWN_LIST)


@pytest.mark.parametrize(
    ("is_replaced", "shift_s"), [(True, 0), (False, 30), (False, 700_000), (True, 700_000)]
)
def test_the_newest_release_of_an_exposure_counts_once(archive, sync, is_replaced, shift_s):
    sync()
    again = replace(FLOWN_LIST[50:51], obs_id=np.array(IDS[5:6]))
    again = replace(again, start_s=FLOWN_LIST.start_s[5:6] + shift_s)
    archive.remove(IDS[5:6] * is_replaced)
    archive.add(rows_of(again, released="2026-11-01"))
    found = sync()
    assert (found["withdrawn"], found["added"], found["new_pages"]) == (0, 0, 0)
    expected = concatenate([FLOWN_LIST[:5], again, FLOWN_LIST[6:]])
    assert_holds(expected[np.argsort(expected.start_s)])


def test_a_change_that_no_total_shows_needs_a_refetch(archive, sync):
    sync()
    archive.sql("UPDATE spherex.obscore SET target_name = '3I/ATLAS' WHERE obs_id = ?", IDS[:1])
    assert sync()["changed_pages"] == 0
    assert sync("--refetch")["changed_pages"] == 3
    assert held().program[0] == "special"
    assert len(list(Path("copy/pages").iterdir())) == 3


def test_rows_that_are_no_exposure_or_cannot_be_read_are_left_out_and_told(archive, sync):
    first = rows_of(FLOWN_LIST[:1])[0]
    cube = first | {"obs_id": "cube_17", "dataproduct_type": "cube", "t_min": "61500"}
    dark = first | {"obs_id": "dark_1", "t_min": None}
    archive.add([cube, dark, first | {"obs_id": "all", "energy_bandpassname": "SPHEREx-All"}])
    damage = "UPDATE spherex.obscore SET s_region = 'POLYGON 1 2' WHERE obs_id = ? AND "
    archive.sql(damage + "energy_bandpassname = 'SPHEREx-D1'", IDS[7:8])
    for found in (sync(), sync()):
        assert (found["skipped_rows"], found["unread_rows"]) == (1, 2)
        assert "2 rows of the archive cannot be read, first 'all'" in found["warnings"][0]
    assert_holds(FLOWN_LIST)
    assert len(list(Path("copy/pages").iterdir())) <= 6  # and not one for each empty week


def test_a_table_of_unreadable_rows_or_of_other_products_is_an_error(archive, sync, monkeypatch):
    monkeypatch.setattr("sps_app.archive.rows.MOST_UNREAD", 3)
    archive.sql("UPDATE spherex.obscore SET s_region = 'CIRCLE 1 2 3'")
    assert "over 3 rows cannot be read: s_region 'CIRCLE 1 2 3'" in sync(status=1)
    archive.sql("UPDATE spherex.obscore SET dataproduct_type = 'cube'")
    assert "is an exposure" in sync(status=1)


def test_a_deep_exposure_with_no_footprint_is_named_in_the_warning(archive, sync):
    archive.add([{"obs_id": "south_1", "t_min": "60800.1", "target_name": "SPS_900000_S12"}])
    assert "1 exposure left out" in (warning := sync()["warnings"][0])
    assert "'south_1'" in warning


@pytest.mark.parametrize("columns", ["target_name", "s_region energy_bandpassname"])
def test_a_table_with_the_fewest_columns_will_do(sps, columns):
    with serving(StandIn(["obs_id", "t_min", *columns.split()])) as server:
        server.add(ALL_ROWS)
        sps("archive", "sync", "copy", "--url", f"{server.url}/sync/")
    assert_holds(FLOWN_LIST)


def test_an_empty_or_shrunken_archive_takes_nothing_away_unasked(archive, sync):
    sync()
    before = files()
    archive.remove(IDS)
    assert "lists no image, so nothing is changed" in sync("--prune", status=1)
    assert files() == before
    archive.add(rows_of(FLOWN_LIST[:25]))
    for found in (sync(), sync()):
        assert "no longer lists 35 exposures" in found["warnings"][0]
        assert_holds(FLOWN_LIST)
    archive.add(rows_of(FLOWN_LIST[25:30]))
    assert sync()["withdrawn"] == 30
    found = sync("--prune")
    assert (found["pruned"], found["added"], found["warnings"]) == (30, -30, [])
    assert_holds(FLOWN_LIST[:30])


@pytest.mark.parametrize(("limit", "is_quiet"), [(50, False), (50, True)])
def test_a_page_that_overflows_is_split(archive, sync, limit, is_quiet):
    archive.limit, archive.is_quiet = limit, is_quiet
    found = sync()
    assert found["overflows" if not is_quiet else "retries"] > 0
    assert_holds(FLOWN_LIST)


def test_a_limit_below_one_exposure_is_an_error(archive, sync):
    archive.limit = 5
    assert "gives only 5 rows at a time" in sync(status=1)


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        (502, "HTTP 502"),
        (500, "HTTP 500"),
        ("error", "the database went away"),
        ("refusal", "that cannot be done"),
        ("cut", "cut short"),
        ("page", "no VOTable"),
        ("drop", "no whole answer"),
        ("empty", "0 rows came where the service counts 20"),
        ("short", "10 rows came where the service counts 20"),
    ],
)
def test_a_bad_answer_is_asked_for_again(empty, sync, fault, said):
    empty.add(ALL_ROWS[:20])
    for jobs in (True, False):
        empty.faults[ROWS] = [fault]
        found = sync("--refetch", jobs=jobs)
        assert (found["retries"], found["asynchronous"]) == (1, jobs)
        assert said in found["said"]
        assert_holds(FLOWN_LIST[:20])


@pytest.mark.parametrize("fault", ["stall", "trickle"])
def test_a_slow_answer_meets_the_time_limit(archive, sync, fault):
    archive.faults[ROWS] = [fault]
    assert sync("--timeout", 1)["retries"] >= 1
    assert_holds(FLOWN_LIST)


def test_retries_wait_longer_each_time_and_end(archive, sync, waits):
    archive.faults[TOTALS] = [502, 429, *[503] * 7]
    assert "failed 9 times in a row: HTTP 503" in sync(status=1)
    assert waits == [1, 7, 4, 8, 16, 32, 60, 60]
    archive.faults[TOTALS] = [502] * 8
    assert sync()["retries"] == 8
    archive.faults[ROWS] = ["empty"] * 3
    assert "failed 3 times" in sync("--refetch", "--retries", 2, status=1)
    assert_holds(FLOWN_LIST)


def test_a_service_that_is_down_is_one_line(sps):
    with serving(StandIn()) as server:
        pass
    found = sps("archive", "sync", "copy", "--url", server.url, "--retries", 1, status=1)
    assert found["error"]["message"].endswith("Connection refused'")


@pytest.mark.parametrize("jobs", ["absent", "PENDING", "QUEUED", "ERROR"])
def test_a_service_whose_jobs_do_not_run_is_asked_synchronously(archive, sync, jobs):
    archive.jobs = jobs
    found = sync("--timeout", 2, jobs=True)
    assert "going on with synchronous queries" in found["said"]
    assert (found["asynchronous"], archive.held_jobs) == (False, {})
    assert_holds(FLOWN_LIST)


def test_rows_that_come_during_a_sync_are_not_lost(empty, sync):
    empty.add(rows_of(FLOWN_LIST[::2]))
    empty.faults[ROWS] = [None, lambda: empty.add(rows_of(FLOWN_LIST[1::2]))]
    sync()
    sync()
    assert_holds(FLOWN_LIST)


@pytest.mark.parametrize("seed", range(2))
def test_after_any_changes_and_failures_the_folder_is_the_archive(empty, sync, sps, seed):
    chance, releases = random.Random(seed), itertools.count(2026)
    empty.is_busy, present = lambda: chance.random() < 0.05, set()
    for _ in range(3):
        gone = set(chance.sample(range(60), 8))
        empty.remove(IDS[row] for row in gone)
        come = sorted(chance.sample(range(60), chance.choice([1, 20])))
        bands = chance.sample(range(1, 7), 2)
        empty.add(rows_of(FLOWN_LIST[np.array(come)], f"{next(releases)}-01-01", bands=bands))
        present, empty.limit = present - gone | set(come), chance.choice([20, 1000])
        empty.faults[ROWS] = chance.choices([None, "cut", "error", "empty", "drop"], k=4)
        sync("--prune", "--page-days", chance.choice([5.3, 31]), jobs=not seed)
        assert_holds(FLOWN_LIST[np.array(sorted(present))])


@pytest.mark.parametrize(("write", "left"), [(0, 60), (2, 60), (3, 39), (7, 0), (8, 0)])
def test_a_sync_that_is_stopped_at_a_write_goes_on(archive, sync, monkeypatch, write, left):
    writes, rename = itertools.count(), Path.replace

    def stopped(part, target):
        if next(writes) == write:  # a kill leaves the file that was being written
            shutil.copy(part, part.with_name(f".{target.name}.1.part"))
            raise KeyboardInterrupt
        return rename(part, target)

    monkeypatch.setattr(Path, "replace", stopped)
    sync(status=130)
    sync()
    assert_holds(FLOWN_LIST)
    assert len(set(archive.served)) == left
    assert len(files()) == 5


def test_a_failed_sync_keeps_its_pages_and_leaves_the_list_as_it_was(empty, sync):
    empty.add(rows_of(FLOWN_LIST[:10]))
    sync()
    empty.add(rows_of(FLOWN_LIST[10:]))
    empty.faults[ROWS] = [None, 502]
    assert "The next sync goes on from here" in sync("--retries", 0, status=1)
    assert_holds(FLOWN_LIST[:10])
    assert sync()["added"] == 50
    assert IDS[10] not in empty.served


def test_a_lost_or_damaged_page_is_fetched_again(archive, sync):
    sync()
    before, (lost, damaged, _) = files(), Path("copy/pages").iterdir()
    lost.unlink()
    damaged.write_bytes(damaged.read_bytes()[:-1])
    Path("copy/observations.csv").write_text("edited")
    assert sync()["changed_pages"] == 2
    assert files() == before


def test_a_folder_takes_one_sync_at_a_time(archive, sync):
    with claimed(Path("copy")):
        assert "another run is writing to this folder" in sync(status=2)
    assert archive.queries == []


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("observations.csv", "mine", "holds other files"),
        ("archive.json", '{"version": 2}', "newer version"),
        ("archive.json", '{"version": 1, "url"', "damaged"),
    ],
)
def test_a_folder_of_anything_else_is_left_alone(archive, sync, name, text, said):
    Path("copy").mkdir()
    Path("copy", name).write_text(text)
    assert said in sync(status=2)
    assert files() == {Path("copy", name): text.encode()}


def test_a_folder_keeps_to_its_own_service(archive, sync, sps, monkeypatch):
    sync()
    assert sps("archive", "sync", "copy")["url"] == archive.url
    with serving(StandIn()) as other:
        other.add(rows_of(FLOWN_LIST[:5]))
        found = sps("archive", "sync", "copy", "--url", other.url, status=2)
        assert "give --prune to replace it" in found["error"]["message"]
        sps("archive", "sync", "copy", "--url", other.url, "--prune")
    assert_holds(FLOWN_LIST[:5])
    monkeypatch.setattr(syncing, "IRSA_URL", archive.url)
    assert sps("archive", "sync", "new")["table"] == "spherex.obscore"


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--url", "127.0.0.1/tap"], "is no address"),
        (["--url", "http://127.0.0.1:port/tap"], "is no address"),
        (["--url", "http://me:word@127.0.0.1/tap"], "no password"),
        (["--table", "a b"], "is no name"),
        (["--page-days", "nan"], "--page-days must be"),
        (["--timeout", "0"], "--timeout must be"),
        (["--config", "own.toml"], "--config is for"),
    ],
)
def test_a_bad_option_is_refused_before_any_query(archive, sync, options, said):
    assert said in sync(*options, status=2)
    assert archive.queries == []


def test_a_table_that_cannot_be_used_is_refused_with_the_cause(archive, sync, sps):
    assert "no such table" in sync("--table", "spherex.other", status=1)
    archive.faults["SELECT TOP"] = ["refusal"] * 2
    assert "refused a query: the answer holds an error" in sync(status=1)
    archive.sql("CREATE TABLE spherex.stars (obs_id TEXT, s_ra REAL)")
    assert "needs obs_id and t_min" in sync("--table", "spherex.stars", status=2)
    archive.float_type = "float"
    assert "single precision" in sync(status=2)
    assert "name a folder" in sps("archive", "sync", status=2)["error"]["message"]


def test_the_stored_folder_goes_on_with_nothing_fetched(archive, sync):
    shutil.copytree(ROOT / "tests/stored/archive-v1/copy", "copy")
    before = held()
    archive.remove(IDS[3:])
    sync("--prune")  # its service had another port
    assert archive.served == []
    assert_holds(before)


def write_table(path, rows):
    with Path(path).open("w") as file:
        (writer := csv.DictWriter(file, COLUMNS)).writeheader()
        writer.writerows(rows)


def test_commands_take_the_folder_as_they_take_the_table(archive, sync, sps):
    sync()
    write_table("table.csv", ALL_ROWS)
    assert sps("assess", "copy") == sps("assess", "table.csv")
    middle = rows_of(FLOWN_LIST[:1], bands=[2])[0]
    at = "--ra", middle["s_ra"], "--dec", middle["s_dec"]
    sps("when", "copy", *at, "--out", "when.csv")
    assert ",flown," in Path("when.csv").read_text().replace("\n", ",")
    sps("simulate", "--from", "copy", "--days", 0.02, "--policy", "paper", "--out", "forecast")
    assert held("forecast").obs_id.tolist()[:60] == IDS
    assert "write over" in sps("when", "copy", *at, "--out", "copy/archive.json", status=2)["said"]


def test_a_state_folder_keeps_its_own_copy(archive, sps):
    found = sps("archive", "sync", "--url", archive.url, "--state", "survey")
    assert (found["coverage"]["good"], found["report"]["outcome"]) == (60, "applied")
    assert_holds(FLOWN_LIST, "survey/archive")


@pytest.fixture
def on_bus(system, sps):
    async def command(*arguments, user="planner"):
        return await asyncio.to_thread(sps, *arguments, "--server", system.url(user))

    return command


async def test_a_deployment_gets_what_an_import_gives(archive, system, on_bus, monkeypatch):
    monkeypatch.setattr(reporting, "TEXT_ROWS", 25)
    found = await on_bus("archive", "sync", "--url", archive.url, user="pipeline")
    expected = await on_bus("coverage", "show")
    assert (found["report"]["outcome"], expected["good"]) == ("applied", 60)
    await system.reset()
    await on_bus("coverage", "import", found["folder"], "--complete")
    assert await on_bus("coverage", "show") == expected
    write_table("table.csv", ALL_ROWS)
    found = await on_bus("coverage", "import", "table.csv", "--complete")
    assert found["report"]["outcome"] == "repeated"
    found = await on_bus("archive", "sync", "--url", archive.url)
    assert (found["report"]["outcome"], found["fetched_rows"]) == ("repeated", 0)


async def test_planned_exposures_are_missing_only_up_to_the_archives_end(empty, on_bus):
    await on_bus("plan", "--days", 0.05, "--policy", "paper", "--out", "plan")
    planned = held("plan")
    planned = planned[planned.good]
    assert len(planned) > 12

    async def missing_after(rows, *options):
        empty.add(rows_of(planned[np.array(rows, int)]) if rows else [])
        found = await on_bus("archive", "sync", "--url", empty.url, *options)
        return len(planned) - found["coverage"]["good"]

    assert await missing_after([0, 1, 4, 5]) == 2
    assert await missing_after([2, 9]) == 4
    empty.remove(planned.obs_id[[1]].tolist())
    assert await missing_after([]) == 4
    assert await missing_after([], "--prune") == 5


async def test_nothing_in_a_gap_of_the_archive_is_marked_missing(empty, on_bus):
    write_table("table.csv", ALL_ROWS)
    await on_bus("coverage", "import", "table.csv")
    empty.add(rows_of(FLOWN_LIST[np.r_[:10, 11:20, 40:50]]))
    found = await on_bus("archive", "sync", "--url", empty.url)
    assert (len(found["gaps"]), found["coverage"]["good"]) == (1, 59)
    assert "1 exposure that we held" in found["report"]["notes"][0]


def test_no_other_module_has_a_way_to_the_internet():
    def imports(path):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                yield from (getattr(node, "module", None) or one.name for one in node.names)

    source = [path for top in ("libs", "services") for path in (ROOT / top).rglob("*.py")]
    clients = ("pyvo", "requests", "urllib3", "sps_app.archive")
    found = [
        one
        for one in source
        if any(word in one.read_text() for word in clients)
        and any(name.startswith(clients) for name in imports(one))
    ]
    assert {one.name for one in found if one.parent.name != "archive"} == {"archive.py"}
