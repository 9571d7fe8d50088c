"""The HTML report, in a real browser, and the figures that it and the text report draw on."""

import csv
import html
import os
import pickle
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from pierra_dist import (
    Ellipsoid,
    InputError,
    PreparedNetwork,
    Problem,
    Routes,
    Selection,
    grid_problem,
    read_problem,
    solve,
    solve_pairs,
    write_report,
)
from tests.waiting import until

TRIP = "solve roads.csv --samples times.csv --source Harbour --target Airport"
NASTY = "</script><img src=x onerror=\"document.title='run'\"> $$x^2$$ {{7*7}} <!--"
DRAWN = """return Bokeh.documents.length == document.querySelectorAll(".chart").length
    && Bokeh.documents.every(each => each.is_idle)"""
LABELS = """return Bokeh.documents.flatMap(each => [...each.all_models]).flatMap(model => model.data?.text ?? [])"""
OVERFLOW = "return document.documentElement.scrollWidth - document.documentElement.clientWidth"


def words(path):
    """The text of a report, without its scripts and its tags."""
    body = re.sub(r"(?s)<(script|style)>.*?</\1>", "", Path(path).read_text())
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", body)).split())


def test_a_report_opens_offline_narrow_and_wide_with_markup_in_the_names(pierra, browser):
    for name in ("roads.csv", "places.csv"):
        with open(name) as file:
            rows = [[NASTY if cell == "Marsh" else cell for cell in row] for row in csv.reader(file)]
        with open(name, "w") as file:
            csv.writer(file).writerows(rows)
    command = f"{TRIP} --nodes places.csv --on-time 0.95 --alternatives 2 --frontier 0:3 --report trip.html"
    assert pierra(command).status == 0
    for width in (360, 1300):
        size = {"width": width, "height": 5000, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        browser.get(Path("trip.html").resolve().as_uri())
        until(lambda: browser.execute_script(DRAWN), "the charts")
        heights = [chart.size["height"] for chart in browser.find_elements("css selector", ".chart")]
        assert (len(heights), min(heights) > 200, browser.execute_script(OVERFLOW)) == (4, True, 0)
    assert browser.title == "From Harbour to Airport"
    assert f"{NASTY} → Mill" in browser.find_element("tag name", "main").text
    assert NASTY[:27] + "…" in browser.execute_script(LABELS)
    assert browser.find_element("id", "command").get_attribute("textContent") == f"pierra {command}"
    assert (
        browser.execute_script("return performance.getEntriesByType('resource').length + document.images.length") == 0
    )
    assert [entry for entry in browser.get_log("browser") if entry["level"] != "INFO"] == []


def test_what_a_report_says(pierra):
    assert pierra(f"{TRIP} --on-time 0.95 --holdout later-times.csv --report trip.html").status == 0
    text = words("trip.html")
    for phrase in ("Allow 26.7", "56 of 60", "Fastest on average 23.2 7.8 36.1", "Recommended 90 %", "There is no map"):
        assert phrase in text
    assert "roads.csv: 38 arcs" in text
    assert "times.csv: 60 observations" in text
    assert "must end in .html" in pierra(f"{TRIP} --report trip.pdf").err


def test_the_report_of_a_job_and_of_many_trips(pierra):
    job = pierra(f"{TRIP} --deadline 28 --nodes places.csv --store jobs --json").result["job"]
    assert pierra(f"result {job} --store jobs --report job.html").status == 0
    assert re.search("within 28.0 .* is 99.9 %.*roads.csv: 38 arcs", words("job.html"))
    Path("pairs.csv").write_text("source,target\nHarbour,Airport\nHarbour,Nowhere\n")
    assert pierra("solve roads.csv --samples times.csv --pairs pairs.csv --report many.html").status == 2
    assert re.search("Harbour → Airport 25.0 1.0 26.0.*Harbour → Nowhere: .*unknown node", words("many.html"))


def test_reports_from_python(town):
    problem = read_problem("roads.csv", "Harbour", "Harbour", samples="times.csv", nodes="places.csv")
    write_report(solve(problem), problem, "nothing.html")
    assert "Allow 0.0" in words("nothing.html")
    write_report(solve_pairs(problem, zones=list(problem.layout.coordinates), alternatives=2), problem, "all.html")
    assert re.search("132 trips .*Which roads are used.*Harbour → Airport, route 2", words("all.html"))
    bare = Problem(Routes("AB", "BC", "A", "C"), Ellipsoid([1, 2], [1, 1]))
    write_report(solve(bare), bare, "bare.html")
    assert "How the time may vary" in words("bare.html")
    with pytest.raises(InputError, match="then the Problem"):
        write_report(bare, solve(bare), "wrong.html")


@pytest.mark.parametrize("form", ["dense", "sparse", "factor", "sparse factor"])
def test_the_shares_of_risk(form):
    factor, own = np.array([[1.0, 0], [-0.5, 0.2], [9, 9], [2, 1]]), np.array([0.1, 0, 1, 0.3])
    matrix, mean = factor @ factor.T + np.diag(own), [1, 1, 9, 1]
    if "factor" in form:
        costs = Ellipsoid.from_factor(mean, sp.csr_array(factor) if "sparse" in form else factor, own)
    else:
        costs = Ellipsoid(mean, sp.csr_array(matrix) if form == "sparse" else matrix)
    problem, block = Problem(Routes("ABAC", "BCDD", "A", "D"), costs), matrix[np.ix_([0, 1, 3], [0, 1, 3])]
    for result in (solve(problem), pickle.loads(pickle.dumps(PreparedNetwork(problem).solve("A", "D")))):
        assert (result.risk_shares, result.length) == (pytest.approx(block.sum(axis=1) / block.sum()), None)


def test_the_length_in_every_output(pierra):
    Path("net.csv").write_text("id,from,to,mean,std,length_km\na,1,2,2,1,1.5\nb,2,3,3,2,2\nc,1,3,4,9,\n")
    assert pierra("prepare net.csv --output net.pierra").status == 0
    result = pierra("solve net.pierra --source 1 --target 3 --json --store jobs").result
    assert (result["length"], result["nominal"]["length"], result["risk_shares"]) == (3500, None, [0.2, 0.8])
    assert "3.50 km long.\nLargest shares of risk: 2 → 3 (80 %)" in pierra(f"result {result['job']} --store jobs").out
    Path("pairs.csv").write_text("source,target\n1,1\n1,3\n")
    assert pierra("solve net.csv --pairs pairs.csv --output all.csv").status == 0
    rows = csv.DictReader(Path("all.csv").read_text().splitlines())
    assert [(row["length"], row["riskiest_arc"], row["riskiest_share"]) for row in rows][1] == ("3500.0", "b", "0.8")


def test_each_column_has_its_own_precision(pierra):
    report = pierra(f"{TRIP} --omega 1e7 --alternatives 2 --frontier 0:1e7 --holdout later-times.csv").out
    assert len(re.findall(r"(robust|Route 1|Route B) .* 24\.980 +1\.0128", report)) == 3
    assert re.search(r"robust +100.00 % +25\.077", report)


def test_an_option_that_is_given_twice(pierra):
    twice = pierra(f"{TRIP} --omega 1 --omega=2")
    assert (twice.status, twice.err) == (2, "pierra: --omega is given more than once, as '1', '2'; give it only once\n")
    assert pierra(f"{TRIP} --omega 1 --omega 1 --closed R1 --closed R2").status == 0


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has files without a name")
def test_a_killed_writer_leaves_nothing(tmp_path):
    code = "import os\nfrom pierra_dist.support.whole_files import whole_file\n"
    code += "with whole_file('city.pierra') as file: file.write(b'half'); file.flush(); os.kill(os.getpid(), 9)"
    (old := tmp_path / f".{'0' * 32}.partial").touch()
    os.utime(old, (0, 0))
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == -signal.SIGKILL
    assert list(tmp_path.iterdir()) == []


def test_the_report_of_a_profile(pierra):
    mornings = "--samples mornings.parquet --time-unit s --days mon-fri --on-time 0.95 --calibrate --depart 06:00-09:00"
    result = pierra(f"solve roads.csv --source Harbour --target Airport {mornings} --json --report day.html").result
    text, slowest = words("day.html"), max(result["profile"], key=lambda entry: entry["budget"])
    assert f"{np.ceil(slowest['budget'] / 6) / 10:.1f} min to allow at {slowest['depart']}" in text
    assert all(f"{entry['depart']} {entry['arrive_by']}" in text for entry in result["profile"])
    assert f"replayed from {slowest['depart']}" in text


def test_reports_with_a_cutoff(pierra):
    many = pierra("solve roads.csv --samples times.csv --zones places.csv --cutoff 10 --json --report many.html")
    beyond = sum(line["status"] == "beyond_cutoff" for line in many.lines)
    assert f"{132 - beyond} have a route {beyond} are proved to lie beyond the cutoff" in words("many.html")
    assert pierra(f"{TRIP} --cutoff 10.07 --report one.html").status == 0
    assert "Every route needs more than 10.0" in words("one.html")


def test_a_report_claims_no_more_than_the_gap_allows(tmp_path):
    problem, path = grid_problem(4, seed=2, omega=10), tmp_path / "report.html"
    for gap in (1e-4, 2):
        write_report(solve_pairs(problem, [(0, 15)], gap=gap, compiled_search=False), problem, path)
        assert ("no route is noticeably better" in words(path)) == (gap < 1)
    gains = Problem(Selection(2, 1, maximize=True), Ellipsoid([3, 5], [0, 0]))
    write_report(solve(gains), gains, path)
    assert "The best value found is 5" in words(path)
