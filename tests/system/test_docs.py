"""What the manual shows is what the product does."""

import re

import pytest

from hil.config.bench import BenchFile
from hil.config.device import load_device
from hil.config.limits import load_limits
from hil.config.loader import load
from tests.runs import run, write
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.S | re.M)


def blocks(page, *languages):
    found = _BLOCK.findall((ROOT / "docs" / page).read_text())
    return [text for language, text in found if language in languages]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", _BLOCK.sub("", page.read_text()), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


@pytest.mark.slow
def test_the_example_check_passes_a_good_board_and_fails_a_deaf_one(tmp_path):
    for text in blocks("writing-checks.md", "toml", "python"):
        write(tmp_path / text.split()[1], text)

    good = run(tmp_path, "--limits", "mine", "--seed", 1)
    assert (good.code, good["rpeak.weak.missed"]["verdict"]) == (0, "PASS")
    deaf = run(tmp_path, "--limits", "mine", "--seed", 1, "--fault", "qrs-deaf")
    assert "rpeak.weak.missed" in deaf.named("FAIL")


def test_the_example_files_load(tmp_path):
    bench, device, limits = (
        write(tmp_path / f"{n}.toml", text) for n, text in enumerate(blocks("files.md", "toml"))
    )

    assert load(BenchFile, bench).inputs["ecg"].attenuation == 100
    assert load_device(str(device)).sampling.rate_hz == 204.8
    assert load_limits([str(limits)], load_device("belt"))["analog.radio.mine"].high == 3
