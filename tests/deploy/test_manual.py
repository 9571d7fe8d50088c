"""The README and docs/: their examples run, their links lead somewhere, and their tables keep up with the code.

A page's Python blocks share one namespace. Of its `sh` blocks, the lines that call `pierra` run. `<!-- not run -->` on
the line before a block exempts it. A `text` block right after an `sh` block must be part of what that printed. Each
page starts in an empty folder with a copy of examples/.
"""

import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import pierra_dist
from pierra_dist import Ellipsoid, Job, Routes, bertsimas_sim, reference
from pierra_dist.cli import main
from pierra_dist.papers.settings import PaperSettings
from tests.deploy.network import ROOT

_BLOCK = re.compile(
    r"^(?P<exempt><!-- not run -->\n)?```(?P<language>\w*)\n(?P<code>.*?)^```$", re.MULTILINE | re.DOTALL
)
each_page = pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name)


def run_page(page, capfd):
    text, namespace, output_at = page.read_text(), {"__name__": "__main__"}, None
    for block in _BLOCK.finditer(text):
        printed = "".join(capfd.readouterr())
        if block["exempt"]:
            continue
        if block["language"] == "python":
            placed = "\n" * text.count("\n", 0, block.start("code")) + block["code"]  # so a traceback shows the page
            exec(compile(placed, page, "exec"), namespace)
        elif block["language"] == "sh":
            for line in re.findall(r"^(?:\./run )?(pierra .*)", block["code"].replace("\\\n", ""), re.MULTILINE):
                assert exit_status(line) == 0, f"{page.name}: {line}"
            output_at = block.end() + len("\n\n")
        elif block["language"] == "text" and block.start() == output_at:
            assert block["code"] in printed


def exit_status(line):
    if re.search(r"[|<>$;&*]", line):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        return subprocess.run(["bash", "-o", "pipefail", "-c", line], env=os.environ | {"PATH": path}).returncode
    return main(shlex.split(line, comments=True)[1:])  # a process for each line would take most of the time


@each_page
def test_the_examples_run(page, tmp_path, monkeypatch, capfd):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    run_page(page, capfd)


@pytest.mark.parametrize(
    "block",
    [
        "```python\nassert 1 == 2\n```",
        "```sh\npierra solve \\\n --grid 0\n```",
        "```sh\npierra nothing | cat\n```",
        "```sh\npierra solve --grid 3\n```\n\n```text\nNo route.\n```",
    ],
)
def test_a_faulty_example_fails_unless_it_is_exempt(block, tmp_path, capfd):
    page = tmp_path / "page.md"
    page.write_text(f"<!-- not run -->\n{block}\n")
    run_page(page, capfd)
    page.write_text(f"{block}\n")
    with pytest.raises(AssertionError):
        run_page(page, capfd)


@each_page
def test_the_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", _BLOCK.sub("", page.read_text())):
        target = page.parent / name if name else page
        assert target.exists(), f"{page.name} links to {name}"
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings], target


def test_the_python_page_has_every_public_name_and_every_setting_with_its_default():
    text = (ROOT / "docs" / "python.md").read_text()
    assert not [name for name in pierra_dist.__all__ if not re.search(rf"`{name}\b", text)]
    table = text.partition("## Settings")[2].partition("\n## ")[0]
    listed = {name: eval(default) for name, default in re.findall(r"^\| `(\w+)` \| `([^`]*)` \|", table, re.MULTILINE)}
    assert listed == {field.name: field.default for field in fields(PaperSettings)}


@pytest.mark.parametrize("name", ["python.md", "jobs.md", "relaxations.md", "other-problems.md"])
def test_arguments_can_be_given_in_the_order_shown(name):
    shown = re.findall(r"`(?:\w+\.)?(\w+)\((\w[^`*]*)[^`]*\)`", (ROOT / "docs" / name).read_text())
    assert shown
    owners = (pierra_dist, reference, bertsimas_sim, Job, Routes, Ellipsoid)
    for called, arguments in shown:
        owner = next(each for each in owners if hasattr(each, called))
        parameters = inspect.signature(getattr(owner, called)).parameters.values()
        positional = [p.name for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD and p.name != "self"]
        names = re.findall(r"(?:^|, )(\w+)", arguments)
        assert names == positional[: len(names)], called
