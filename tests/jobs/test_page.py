"""The dashboard's page, in a real browser."""

import pytest

from pierra_dist import submit
from tests.jobs.processes import Watcher, endless, problem
from tests.waiting import until

NAME = "<img src=x onerror=\"document.title='run'\"> $$x^2$$ & co"
CELLS = 'return [...document.getElementById("jobs").rows].map(row => [...row.cells].map(cell => cell.textContent))'
POINTS = 'return Array.from(Bokeh.documents[0]?.get_model_by_name("points").data[arguments[0]] ?? [])'


def test_the_page_follows_a_running_job(browser, cluster, store):
    def shown(job):
        heading, *rows = browser.execute_script(CELLS) or [[]]
        return next((dict(zip(heading, row, strict=True)) for row in rows if row[0] == job.id), {})

    finished = submit(problem(), client=cluster.client, store=store, gap=0.2)
    running = submit(client=cluster.client, store=store, name=NAME, **endless())
    try:
        browser.get(cluster.client.dashboard_link.replace("/status", "/workers"))
        browser.get(browser.find_element("css selector", "a[href$='pierra']").get_attribute("href"))
        Watcher(running).progress()
        until(lambda: shown(finished).get("State") == "optimal", "the other job to finish")
        assert (shown(running)["Name"], shown(running)["State"], browser.title) == (NAME, "running", "Dask: Pierra")
        assert float(shown(finished)["Cost"]) == pytest.approx(finished.result().cost)
        until(lambda: browser.execute_script(POINTS, "cost")[-1:] == [running.status().cost], "the running job's plot")
    finally:
        running.cancel()
    until(lambda: shown(running)["State"] == "cancelled", "the page to show the cancellation")
