import csv
import json
from datetime import date, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from sunahead.config.plant import Plant
from sunahead.config.site import Location, Site
from sunahead.core.reading import Reading
from sunahead.pipeline.payload import compose
from sunahead.recording.measurements import Samples, absent
from sunahead.recording.reader import open_recording
from sunahead.recording.replay import recorded_cycle
from sunahead.recording.writer import RecordingWriter
from sunahead.simulation.world import World
from sunahead.solar.sun import SunTable
from sunahead.web.history.export import days_csv, minutes_csv, text_cell
from sunahead.web.history.keeper import History
from sunahead.web.history.site_time import SiteTime
from sunahead.web.history.store import MAX_FILES, HistoryStore
from sunahead.web.history.tables import day_summaries, minute_table
from sunahead_workstation.evaluation.evaluate import evaluate_recordings
from tests.support.sites import ATHENS, MORNING, broken_cloud, sensor_engine

HOUR, DAY = 3600, 86400
SKILLS = ("sunahead", "sensor_only")


def seconds(text):
    return int(datetime.fromisoformat(text).timestamp())


class Running:
    """A site with a pyranometer, whose forecasts go into a history in `folder`."""

    def __init__(self, folder, site=ATHENS):
        self.engine = sensor_engine(site)
        self.history = History(HistoryStore(folder), SunTable(site), self.engine.without_camera)

    def minutes(self, start, count=1, ghi=500.0):
        for minute in range(start, start + 60 * count, 60):
            readings = [Reading(minute, "ghi", ghi + minute // 60 % 7)] if ghi else []
            issued = self.engine.step(minute, None, readings)
            self.history.add(issued, compose(self.engine.site, None, issued))
            self.history.store_closed_hours()

    def issued(self, now):
        return [(str(day.date), day.minutes_issued) for day in day_summaries(self.history, now)]


def check_against_evaluate(folder, model):
    """Keep a history of a recording's replay, and compare its one day's skill with evaluate's."""
    recording = open_recording(folder)
    sun = SunTable(recording.site)
    cycle = recorded_cycle(recording, sun, model)
    history = History(HistoryStore(folder.with_name("history")), sun, cycle.engine.without_camera)
    for minute in recording.minutes():
        issued = cycle.index_forecast(minute)
        history.add(issued, compose(recording.site, None, issued))
        history.store_closed_hours()
    (day,) = day_summaries(history, minute)
    first = evaluate_recordings([recording], model, show_progress=False)[0]
    scored = {"W/m²": "ghi", "kW": "power_kw"}
    results = {scored[result.unit]: result for result in (first, first.power) if result}
    assert results.keys() == day.skills.keys()
    for quantity, result in results.items():
        rows, ours = result.groups["all"].forecasters, day.skills[quantity]
        skills = [rows[name].overall["skill_smart_persistence"].value for name in SKILLS]
        assert [ours.skill, ours.skill_without_camera] == pytest.approx(skills, abs=2e-4)
        rmse = rows["smart_persistence"].overall["rmse"].value
        assert ours.rmse_smart_persistence == pytest.approx(rmse, abs=2e-3)
    return day


def test_daily_skill_with_and_without_the_camera_is_that_of_evaluate(tmp_path, model):
    world = World(7, side=128, plant=True, broken_cloud=True)
    minutes = world.daylight(world.first_day, 40)[:30]
    writer = RecordingWriter(tmp_path / "recording", world.site, world.mask)
    never = np.zeros(len(minutes), bool)
    writer.add_samples(Samples(minutes, world.ghi(minutes), world.power_kw(minutes), never))
    for minute in minutes[:20].tolist():
        writer.add_frame(minute, world.frame(minute) or world.frame(minute - 1))
    power = check_against_evaluate(tmp_path / "recording", model).skills["power_kw"]
    assert abs(power.skill - power.skill_without_camera) > 0.01


@pytest.mark.parametrize("step", [1, 5])
def test_so_it_is_for_a_meter_that_is_slow_clipped_or_curtailed(tmp_path, step):
    site = Site(ATHENS.location, plant=Plant(30.0, 22.5, 180.0, limit_kw=20.0))
    minutes = MORNING + 3 * HOUR - 600 + 60 * np.arange(90)
    power = np.minimum(SunTable(site).power_curves(minutes).clear * broken_cloud(90), 20.0)
    curtailed = (np.arange(90) // 10) == 6
    power = np.where(curtailed, 0.4 * power, power).reshape(-1, step).mean(axis=1)
    last = slice(step - 1, None, step)
    samples = Samples(minutes[last], absent(len(power)), power, curtailed[last])
    RecordingWriter(tmp_path / "recording", site).add_samples(samples)
    flags = check_against_evaluate(tmp_path / "recording", None).flags
    assert flags["measurement_curtailed"] and (step > 1 or flags["measurement_clipped"])


@pytest.mark.parametrize(
    ("zone", "longitude", "day", "start", "hours"),
    [
        ("Europe/Athens", 23.7, "2026-03-29", "2026-03-28T22:00Z", 23),
        ("Europe/Athens", 23.7, "2026-10-25", "2026-10-24T21:00Z", 25),
        ("America/Santiago", -70.7, "2024-09-08", "2024-09-08T04:00Z", 23),  # It has no midnight.
        ("Asia/Kathmandu", 85.3, "2026-06-01", "2026-05-31T18:15Z", 24),
        (None, -105.2, "2026-06-01", "2026-06-01T07:00Z", 24),
        (None, 174.8, "2026-06-01", "2026-05-31T12:00Z", 24),
    ],
)
def test_a_day_is_the_sites_own(zone, longitude, day, start, hours):
    time = SiteTime.of(Location("a", 0, longitude, timezone=zone))
    assert time.span(date.fromisoformat(day)) == (seconds(start), seconds(start) + hours * HOUR)


@given(
    st.sampled_from(["Europe/Athens", "America/Havana", "Australia/Lord_Howe", "Asia/Kathmandu"]),
    st.integers(seconds("2020-01-01T00:00Z") // 60, seconds("2030-01-01T00:00Z") // 60),
)
def test_each_minute_lies_in_its_day_and_so_does_its_hour(zone, number):
    time = SiteTime.of(Location("a", 0, 0, timezone=zone))
    start, end = time.span(time.local(minute := 60 * number).date())
    assert start <= time.hour_start(minute) <= minute < end


def test_the_repeated_hour_of_autumn_is_kept_twice_and_counted_as_due(tmp_path):
    running = Running(tmp_path)
    running.minutes(seconds("2026-10-24T20:59Z"), 1, None)
    for stamp in ("2026-10-25T00:30Z", "2026-10-25T01:30Z"):
        running.minutes(seconds(stamp), 1, None)
    now = seconds("2026-10-26T10:00Z")
    days = [(day.minutes_issued, day.minutes_due) for day in day_summaries(running.history, now)]
    assert days == [(1, 1), (2, 25 * 60), (0, 12 * 60)]
    rows = csv.DictReader(b"".join(minutes_csv(running.history, now)).decode().splitlines())
    assert [row["local_time"] for row in rows if row["method"]][1:] == [
        "2026-10-25T03:30:00+03:00",
        "2026-10-25T03:30:00+02:00",
    ]


def test_one_line_is_written_an_hour_and_a_power_cut_loses_only_the_open_hour(tmp_path):
    running, sizes = Running(tmp_path), set()
    for minute in range(MORNING + 50 * 60, MORNING + 125 * 60, 60):
        running.minutes(minute)
        sizes.add(sum(path.stat().st_size for path in tmp_path.iterdir()))
    assert len(sizes) == 3 and max(sizes) < 10_000
    assert running.issued(minute) == [("2026-06-01", 75)]

    (path,) = tmp_path.iterdir()
    stored = path.read_bytes()
    path.write_bytes(torn := stored + stored[:300] + bytes(50))
    restarted = Running(tmp_path)
    assert restarted.issued(minute) == [("2026-06-01", 70)]
    restarted.minutes(minute + 600, 3)
    restarted.history.save()
    assert path.read_bytes().startswith(torn)
    (day,) = day_summaries(Running(tmp_path).history, minute + 720)
    assert (day.minutes_issued, day.minutes_due) == (73, 86)
    table = minute_table(restarted.history, day.date, minute)
    row = table.times.index(MORNING + HOUR)
    assert table.values["ghi_measured"][row] == 500 + (MORNING + HOUR) // 60 % 7


@pytest.mark.parametrize(
    "change",
    [{"format": 2}, {"minutes": []}, {"minutes": [[1e99, "sensor", []]]}, {"errors": {"ghi": {}}}],
)
def test_a_newer_or_damaged_hour_is_passed_over_and_kept(tmp_path, change):
    running = Running(tmp_path)
    running.minutes(MORNING, 2)
    running.history.save()
    (path,) = tmp_path.iterdir()
    path.write_text(foreign := json.dumps(json.loads(path.read_text()) | change) + "\n")
    running.minutes(MORNING + 120, 3)
    running.history.save()
    assert running.issued(MORNING + 300) == [("2026-06-01", 3)]
    assert path.read_text().startswith(foreign)


def test_a_month_is_kept_and_a_wrong_year_does_not_delete_it(tmp_path):
    running = Running(tmp_path)
    for day in (*range(36), 4000, 36):
        running.minutes(MORNING + day * DAY, 1, None)
    running.history.save()
    assert len(list(tmp_path.iterdir())) == MAX_FILES
    days = running.issued(MORNING + 36 * DAY)
    assert (days[0], days[-1], len(days)) == (("2026-06-07", 1), ("2026-07-07", 1), 31)
    assert {count for _, count in days} == {1}
    for since, left in ((date(2026, 7, 6), [6, 7]), (date(2030, 1, 1), [7])):
        later = day_summaries(running.history, MORNING + 36 * DAY, since)
        assert [day.date.day for day in later] == left


def test_a_card_that_cannot_be_written_is_reported_and_tried_again(tmp_path):
    (folder := tmp_path / "history").touch()
    running = Running(folder)
    running.minutes(MORNING - 60, 2)
    assert "cannot be stored" in running.history.trouble
    folder.unlink()
    running.history.save()
    assert running.history.trouble is None
    assert Running(folder).issued(MORNING) == [("2026-06-01", 2)]


@pytest.mark.parametrize("name", ['=HYPERLINK("x";"y")', "+1", "-2", "@a", "007", "Mar-1", "true"])
def test_a_name_that_a_spreadsheet_would_evaluate_stays_text(tmp_path, name):
    running = Running(tmp_path, Site(replace(ATHENS.location, id=name)))
    running.minutes(MORNING)
    for table in (minutes_csv, days_csv):
        lines = b"".join(table(running.history, MORNING)).decode("utf-8-sig").splitlines()
        assert [row["site"] for row in csv.DictReader(lines)] == [f"'{name}"]


def test_an_ordinary_name_is_only_quoted():
    assert text_cell('Πάρκο "Ω", 2') == '"Πάρκο ""Ω"", 2"'
