"""The manual's commands work, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from support import ROOT

PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").rglob("*.md"))]
HOW_TOS = sorted((ROOT / "docs/how-to").glob("*.md"))
CODE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def shell(script, folder, **variables):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", script],
        cwd=folder,
        env={**os.environ, "PATH": path, **variables},
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )


@pytest.mark.parametrize("page", HOW_TOS, ids=lambda page: page.stem)
def test_a_how_to_works_as_it_is_written(page, tmp_path):
    """Commands that need ROS or a sensor stand in `console` blocks, and test/ros has their like."""
    script = "".join(code for kind, code in CODE.findall(page.read_text()) if kind == "sh")
    if page.stem == "map":
        pytest.importorskip("kiss_icp", reason="KISS-ICP is not installed")
    result = shell(script, tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr
    assert any(tmp_path.rglob("metadata.yaml")), "each how-to makes a bag"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", CODE.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", CODE.sub("", page.read_text())):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(ROOT)}: {link}")
    assert broken == []


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("c", "plain,check plain,convert"),
        ("convert --sto", "plain,--storage"),
        ("convert --layout li", "plain,livox plain,livox-custom"),
        ("convert --frames ca", "file,ca"),
        ("info dri", "file,dri"),
    ],
)
def test_shell_completion(typed, offered, tmp_path):
    words = {"COMP_WORDS": f"bagbridge {typed}", "COMP_CWORD": str(len(typed.split()))}
    result = shell("bagbridge", tmp_path, _BAGBRIDGE_COMPLETE="bash_complete", **words)
    assert result.stdout.split() == offered.split()
