"""The manual against the code: its links, the paths and flags that it names, its API reference and its programs."""

import inspect
import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from markdown_it import MarkdownIt

import hybridcam
from hybridcam.cli import app
from hybridcam.deblurring.job import Job
from hybridcam.io.sessions import read_session
from tests import interface
from tests.support import FILES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
API = ROOT / "docs/reference/api.md"
SOURCE_PATH = r"(benchmarks|capture|deblur|docs|examples|firmware|hybridcam|rigs|simulators|src|tests)/[\w./-]*"


def blocks(page):
    return MarkdownIt().enable("table").parse(page.read_text("utf-8"))


def inlines(page, *kinds):
    return [token for block in blocks(page) for token in block.children or () if token.type in kinds]


def anchors(page):
    """As GitHub makes them from headings."""
    parsed = blocks(page)
    titles = [parsed[index + 1].content for index, block in enumerate(parsed) if block.type == "heading_open"]
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def links(page):
    """Each local link's file and anchor."""
    targets = [token.attrs.get("href") or token.attrs["src"] for token in inlines(page, "link_open", "image")]
    parts = [unquote(target).partition("#") for target in targets if "://" not in target]
    return [((page.parent / name).resolve() if name else page, anchor) for name, _, anchor in parts]


def programs(page):
    return [block.content for block in blocks(page) if block.type == "fence" and block.info == "python"]


def test_links_resolve():
    broken = [
        f"{page.name}: {file}#{anchor}"
        for page in PAGES
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert broken == []


def test_every_page_image_and_example_is_linked():
    linked = {file for page in PAGES for file, _ in links(page) if file != page}
    assert {*PAGES[1:], *ROOT.glob("docs/images/*"), *ROOT.glob("examples/*.py")} - linked == set()


def test_paths_in_the_checkout_exist():
    named = [(page.name, token.content) for page in PAGES for token in inlines(page, "code_inline")]
    paths = [(page, text) for page, text in named if re.fullmatch(SOURCE_PATH, text)]
    assert len(paths) > 30
    assert [(page, path) for page, path in paths if not (ROOT / path).exists()] == []


def test_commands_have_the_flags_that_are_shown():
    offered = {tuple(line.split()[1:3]) for line in interface.command_lines(app)}
    shown = {
        (page.name, command, flag)
        for page in PAGES
        for command, rest in re.findall(r"(?:^|[`$ ])hybridcam ([a-z]+) ([^`#|&\n]*)", page.read_text("utf-8"), re.M)
        for flag in re.findall(r"(?<!\S)--?[a-z][\w-]*", rest)
    }
    assert len(shown) > 30
    assert {each for each in shown if each[1:] not in offered and each[2] != "--help"} == set()


def arguments(function):
    """As the reference shows them: names alone, with `*` before those that must be keywords."""
    bare = [
        each.replace(default=each.empty, annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name not in ("self", "cls")
    ]
    return str(inspect.Signature(bare))


def reference_entries():
    """The code in the first cell of each row of the API reference, with the code in the row's other cells."""
    rows = [line.split(" | ", 1) for line in API.read_text("utf-8").splitlines() if line.startswith("| `")]
    return {entry: re.findall("`(.*?)`", rest) for first, rest in rows for entry in re.findall("`(.*?)`", first)}


def test_the_api_reference_lists_every_export_with_its_real_arguments():
    entries, real = reference_entries(), set()
    for name in hybridcam.__all__:
        exported = getattr(hybridcam, name)
        if not inspect.isclass(exported):
            real.add(name + arguments(exported))
            continue
        made_by_users = name in ("Client", "Frames")
        real.add(heading := name + arguments(exported) if made_by_users else name)
        for member in interface.members(exported):
            if inspect.isroutine(method := getattr(exported, member, None)):
                real.add(f"{name}.{member}{arguments(method)}")
            else:
                assert member in entries.get(heading, ()), f"{name}.{member} is not in its row"
    assert set(entries) == real


def test_the_operator_for_contributors_passes_the_dot_test():
    exec(programs(ROOT / "docs/start-here/contributing.md")[0], names := {})
    operator, (image, other) = names["Interlace"](1), np.random.default_rng(0).random((2, 6, 5, 3), np.float32)
    assert list(operator.forward(image).any((1, 2))) == [False, True] * 3
    assert np.vdot(operator.forward(image), other) == pytest.approx(np.vdot(image, operator.adjoint(other)))


def test_the_method_for_contributors_runs_on_a_session():
    exec(programs(ROOT / "docs/start-here/contributing.md")[1], names := {})
    results = list(names["METHOD"].run(read_session(FILES / "session-v1"), None, Job(range(2))))
    assert [(result.source, result.light.shape) for result in results] == [(0, (24, 32, 3)), (1, (24, 32, 3))]
