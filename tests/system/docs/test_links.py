"""Every relative link in the README and the docs leads somewhere, and the README to every page."""

import re

import pytest

from harness.programs import CHECKOUT

README = CHECKOUT / "README.md"
DOCS = sorted((CHECKOUT / "docs").rglob("*.md"))


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def links(page):
    """Each relative link, as the file that it names and its anchor, which may be empty."""
    for target in re.findall(r"\]\((?![a-z]+:)([^)\s]+)", prose(page)):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """The anchors that GitHub and GitLab give to the page's headings."""
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
            for heading in re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)}


def resolves(file, anchor):
    return file.exists() and (not anchor or anchor in anchors(file))


@pytest.mark.parametrize("page", [README, *DOCS], ids=lambda page: str(page.relative_to(CHECKOUT)))
def test_every_link_resolves(page):
    assert [link for link in links(page) if not resolves(*link)] == []


def test_the_readme_links_to_every_page():
    assert DOCS
    assert set(DOCS) - {file for file, _ in links(README)} == set()
