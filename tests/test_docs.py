"""The manual's examples run, its links lead somewhere, and its reference is current."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from pydantic import ValidationError
from pytest import mark

from ems.site.document import parse_document
from ems.site.model import Site
from ems.site.reference import markdown
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    return [(language, text) for language, text in found if language in languages]


def pages_with(*languages):
    return mark.parametrize("page", [page for page in PAGES if blocks(page, *languages)], ids=lambda page: page.name)


@pages_with("sh", "python")
def test_examples_run_in_a_starter_folder(ems, page, tmp_path):
    """What needs hardware, root or a person is fenced as `console` instead."""
    assert ems("init", tmp_path).code == 0
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, text in blocks(page, "sh", "python"):
        command = ["bash", "-euo", "pipefail"] if language == "sh" else [sys.executable]
        done = subprocess.run([*command, "-c", text], cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, f"{text}\n{done.stdout}\n{done.stderr}"


@pages_with("yaml")
def test_fragments_of_site_files_use_real_keys_and_values(page):
    for _, text in blocks(page, "yaml"):
        data = parse_document(text, page).data
        if isinstance(data, dict) and set(data) - {"version", "name"} and set(data) <= set(Site.model_fields):
            try:
                Site.model_validate({"version": 1} | data)
            except ValidationError as error:
                # A fragment may leave out keys, and what they refer to.
                assert [each for each in error.errors() if each["type"] not in ("missing", "value_error")] == [], text


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_reference_is_current():
    written = (ROOT / "docs/site-reference.md").read_text(encoding="utf-8")
    assert written == markdown(), "run: ems schema --markdown > docs/site-reference.md"
