"""The dashboard's page, in a real browser, and jobs as a notebook shows them."""

import numpy as np
import pytest
from dask.utils import key_split
from distributed import get_task_stream
from selenium.webdriver import Keys

from pierra_dist import as_completed, grid_problem, list_jobs, submit
from tests.jobs.processes import Cluster, endless
from tests.support.tables import Tables
from tests.waiting import until

MARKUP = "<img src=x onerror=\"document.title='run'\"> </script> $$x^2$$ & co"
KEY = "<b>key"
WHERE = "Workers, or what holds it up"


class Page:
    def __init__(self, browser, client):
        self.browser = browser
        browser.get(client.dashboard_link.replace("/status", "/workers"))
        browser.get(browser.find_element("css selector", "a[href$='pierra']").get_attribute("href"))

    def rows(self):
        script = 'return [...document.getElementById("jobs").rows].map(row => [...row.cells].map(c => c.textContent))'
        heading, *rows = self.browser.execute_script(script)
        return [dict(zip(heading, row, strict=True)) for row in rows]

    def row(self, job):
        return next((row for row in self.rows() if row["Job"] == job.id), {})

    def totals(self):
        texts = (button.text.partition(" ") for button in self.browser.find_elements("css selector", "#totals button"))
        return {words: int(count) for count, _, words in texts if count}

    def curve(self, name):
        script = 'return Array.from(Bokeh.documents[0]?.get_model_by_name("points").data[arguments[0]] ?? [])'
        return self.browser.execute_script(script, name)

    def find(self, path):
        return self.browser.find_element("xpath", path)

    def click(self, path):
        self.browser.execute_script("arguments[0].click()", self.find(path))

    def filter(self, text):
        self.find("//input").send_keys(Keys.CONTROL, "a", Keys.NULL, text)


@pytest.fixture
def idle(tmp_path):
    """A scheduler that has no worker yet."""
    with Cluster(tmp_path, 0, dashboard=True) as started:
        yield started


def test_the_page_follows_a_sweep_of_200_jobs(browser, idle, store):
    where, grid = {"client": idle.client, "store": store}, grid_problem(3, seed=1, omega=30)
    sweep = [
        submit(grid, **where, tags={"study": "page", "number": number}, **limit)
        for number in np.arange(200)
        for limit in [{"max_iterations": 0} if number % 10 == 0 else {"gap": 10.0}]
    ]
    long = submit(**where, **endless(), name=MARKUP, priority=np.int8(1), tags={"study": "long", KEY: MARKUP})
    page = Page(browser, idle.client)
    until(lambda: page.totals() == {"in all": 201, "queued": 201}, "the queued jobs")
    assert [row["Job"] for row in page.rows()] == [job.id for job in (long, *sweep)]  # the order in which they start
    until(lambda: page.row(sweep[0])[WHERE].startswith("waits for a worker"), "the reason for waiting")
    page.click("//td[@class='tag']/span[contains(., '<img')]")
    (row,) = page.rows()
    assert (row["Name"], row[KEY], row["Priority"]) == (MARKUP, MARKUP, "1")
    until(lambda: f"{KEY}={MARKUP}" in page.find("//*[@id='facts']").text, "the job's details")
    assert (browser.title, browser.find_elements("css selector", "main img")) == ("Dask: Pierra", [])

    with get_task_stream(idle.client) as stream:
        idle.add_worker()
        until(lambda: len(page.curve("cost")) > 2, "the running job's curves")
        row, bounds = page.row(long), page.curve("lower_bound")
        long.cancel()
        assert len(list(as_completed(sweep, timeout=200))) == 200
    assert bounds == sorted(bounds)
    assert (row["State"], row[WHERE][:10], row["Memory"][-3:], row["Gap"][-1]) == ("running", "127.0.0.1:", "MiB", "%")
    assert sum(key_split(task["key"]) == "job" for task in stream.data) >= 200
    until(lambda: page.totals() == {"in all": 1, "cancelled": 1}, "the cancellation")

    page.filter("study=page")
    until(lambda: page.totals() == {"in all": 200, "optimal": 180, "stopped short": 20}, "the finished jobs")
    stopped, proved = (page.find(f"//tr[td='{job.id}']/td[@class='state']") for job in sweep[:2])
    assert (stopped.text, proved.text) == ("iteration limit", "optimal")
    assert stopped.value_of_css_property("color") != proved.value_of_css_property("color")
    page.click("//button[contains(., 'stopped short')]")
    page.click("//th[.='number']")
    page.click("//th[.='number']")
    assert [row["number"] for row in page.rows()] == [str(number) for number in range(190, -1, -10)]
    page.click(f"//td[.='{sweep[0].id}']")
    result = sweep[0].result()
    assert float(page.row(sweep[0])["Cost"]) == pytest.approx(result.cost)
    browser.refresh()  # The address holds the filter, the order and the chosen job.
    until(lambda: page.curve("lower_bound")[-1:] == [result.lower_bound], "the chosen job's curves")
    assert len(page.rows()) == 20
    assert not [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]

    relaxed = submit(grid, **where, bound_only=True, max_iterations=30, tags={"study": "relaxed"})
    browser.get(f"{browser.current_url.partition('#')[0]}?#chosen={relaxed.id}")
    residual = relaxed.result().history[-1].residual
    until(lambda: page.curve("residual")[-1:] == [residual], "the residuals")
    assert browser.execute_script('return Bokeh.documents[0].get_model_by_name("Residual").visible')

    rows = Tables(list_jobs(store)).rows
    assert dict(zip(rows["job"], rows[long.id], strict=True)).items() >= {("name", MARKUP), ("study", "long")}
    assert (rows[sweep[190].id][1], rows[sweep[199].id][1]) == ("iteration limit", "optimal")
    assert "(142 more)" in rows
    assert Tables(sweep[0]).rows["tags"] == ["study=page, number=0"]
