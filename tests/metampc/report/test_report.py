import re
import shutil
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from sensed_plants import arm
from studies import quick_compiles, write_problem

from metampc import InputError, MetampcError, commands
from metampc.commands import reporting
from metampc.report.canvas import styled
from metampc.report.content import Episode
from metampc.report.episode_figure import episode_figure
from metampc.report.estimate_figure import estimate_figure
from metampc.report.sealed import write_sealed
from metampc.sources import load_source
from metampc.training.study.plan import surface_cells

__all__ = ["quick_compiles"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, text):
        self.texts += filter(None, [text.strip()])

    def after(self, text, count):
        at = len(self.texts) - self.texts[::-1].index(text)
        return self.texts[at : at + count]


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trolley")
    problem = write_problem(folder)
    return commands.codegen(problem, folder / "export", solver="riccati", every=4, horizon=7)


@pytest.fixture(scope="module")
def folder(export):
    """A report of the export, written where torch cannot be imported."""
    folder = export.path.parent
    program = "import sys; sys.modules['torch'] = None; from metampc.cli import main; main()"
    words = ["report", export.path, "-o", folder / "page.html", "--figures", folder / "figures"]
    command = [sys.executable, "-c", program, *words, "--episodes", "10"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    return folder


def test_its_figures_are_those_of_evaluate(export, folder):
    page, measured = Page(folder / "page.html"), commands.evaluate(export.path, episodes=10)
    cost, ratio, control, _, solves, horizon = page.after("Violations", 7)[1:]
    assert float(control) == pytest.approx(measured.control, rel=1e-3)
    assert float(cost) == pytest.approx(measured.cost, rel=1e-3)
    interval = [float(number) for number in re.findall(r"[\d.]+", ratio)]
    assert interval == pytest.approx(list(vars(measured.cost_ratio).values()), abs=1e-3)
    assert (solves, horizon) == ("25%", "7.0")
    assert "5 solves in 20 steps" in page.texts
    assert any("has not been trained" in text for text in page.texts)


def test_the_page_stands_alone_and_users_text_stays_text(folder):
    page = Page(folder / "page.html")
    assert not page.tags & {"script", "link", "img", "image", "iframe", "b"}
    ids = {value for name, value in page.attributes if name == "id"}
    links = {value for name, value in page.attributes if name.endswith(("href", "src"))}
    links |= set(re.findall(r"url\((.*?)\)", (folder / "page.html").read_text("utf-8")))
    assert links
    assert links <= {f"#{name}" for name in ids}
    assert "<script>alert(1)</script> & {{ 6 * 7 }}" in page.texts
    assert "1.23456 米/秒" in page.texts
    assert any(text.endswith(r"$\bad{$ <b>") for text in page.texts)


def test_each_figure_is_a_small_svg_on_white(folder):
    paths = sorted((folder / "figures").iterdir())
    names = ["cost-cpu", "cost", "decisions-state", "decisions", "episode", "memory", "surface"]
    names += ["time", "worst"]
    assert [path.name for path in paths] == [f"{name}.svg" for name in names]
    for path in paths:
        background = next(ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}path"))
        assert background.get("style") == "fill: #ffffff"
        assert path.stat().st_size < 80_000


def test_an_episode_of_twelve_states_has_a_panel_for_everything():
    spec, rng = load_source("quadrotor").spec, np.random.default_rng(0)
    horizon = np.array([25, 0, 0, 12, 0])
    episode = Episode(rng.normal(size=(6, 12)), rng.uniform(0, 5, (5, 4)), np.ones((5, 3)), horizon)
    with styled():
        axes = {a.get_title("left"): a for a in episode_figure(spec, episode, episode).axes}
    assert list(axes) == [entry.name for entry in (*spec.states, *spec.inputs)] + [
        "tilt",
        "Horizon",
    ]

    def curves(name):
        return [np.asarray(line.get_ydata()).tolist() for line in axes[name].lines]

    assert episode.x[:, 7].tolist() in curves("pitch")
    assert [5, 5] in curves("left")
    assert 6 * [1] in curves("z")
    roll, pitch = episode.x[:5, 6:8].T
    assert curves("tilt")[0] == pytest.approx(np.cos(0.45) - np.cos(roll) * np.cos(pitch))
    tops = [segment[1] for segment in axes["Horizon"].collections[0].get_segments()]
    assert np.allclose(tops, [[0, 25], [0.15, 12]])


def test_only_its_own_unchanged_files_are_replaced(export, tmp_path):
    page, figure = tmp_path / "page.html", tmp_path / "cost.svg"
    write_sealed({page: "one\nline", figure: "one"})
    page.write_bytes(page.read_bytes().replace(b"\n", b"\r\n"))
    write_sealed({page: "two"})
    figure.write_text(figure.read_text().replace("one", "edited"))
    with pytest.raises(InputError, match=r"cost\.svg was not written by"):
        write_sealed({page: "three", figure: "three"})
    with pytest.raises(InputError, match="Nothing was overwritten"):
        commands.report(export.path, figure)
    assert page.read_text().startswith("two")
    assert figure.read_text().startswith("edited")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"show": 5, "episodes": 5}, "--show must be from 0 to 4"),
        ({"solver": "acados"}, "generated for riccati"),
        ({"episodes": 0}, "--episodes"),
        ({"source": "nowhere"}, "does not exist"),
        ({"output": "."}, "it is a folder"),
        ({"figures": "page.html"}, "cannot be both"),
    ],
)
def test_bad_options_write_nothing(export, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        commands.report(**{"source": export.path, "output": "page.html"} | options)
    assert not list(tmp_path.iterdir())


def test_it_names_the_extra_that_is_missing(tmp_path, monkeypatch):
    monkeypatch.setattr(reporting, "find_spec", lambda name: None)
    with pytest.raises(MetampcError, match=r"metampc\[report\]"):
        commands.report("pendulum", tmp_path / "page.html")


def test_it_leads_with_control_cost_and_says_what_it_is_of(export, folder):
    page, measured = Page(folder / "page.html"), commands.evaluate(export.path, episodes=10)
    classical = float(page.after("Violations", 12)[-1])
    shown = float(page.after("Control cost against classical", 1)[0][:-1].replace("−", "-"))
    assert shown == pytest.approx(100 * (measured.control / classical - 1), abs=0.15)
    assert page.after("When it solves", 2) == ["every step", "every 4 steps"]
    assert page.after("OK", 2) == ["100%", "100%"]
    assert re.search(r"It is of export \(bundle \w{12}\)", page.texts[-1])


@pytest.mark.skipif(not shutil.which("qemu-system-arm"), reason="needs QEMU")
def test_it_sets_the_worst_step_against_the_period(folder):
    page = Page(folder / "page.html")
    worst, note = page.after("Worst step", 2)
    assert note == "instructions on an emulated stm32f405: it fits"
    (text,) = page.after("The worst step against the period", 1)
    assert f"takes {worst} instructions" in text
    assert "At 168 MHz the period has 16,800,000 cycles" in text


def test_the_grid_of_schedules_reaches_the_controllers_gap():
    spec = load_source("pendulum").spec
    assert max(cell.every for cell in surface_cells(spec, 14)) == 14
    assert {18, 28} <= {cell.every for cell in surface_cells(spec, 28)}


def test_an_estimate_is_drawn_on_the_turn_of_the_true_angle():
    spec, x = arm().finish(), np.linspace([0, 1], [1, 2], 5)
    plant = np.arange(len(spec.parameters), dtype=float)
    episode = Episode(x, np.zeros((4, 1)), np.zeros((4, 1)), np.ones(4, int))
    assert estimate_figure(spec, episode) is None
    episode = replace(
        episode,
        estimate=x[:-1] + np.array([2 * np.pi + 0.1, 0]),
        parameters=np.full((4, 2), 0.5),
        plant_parameters=plant,
    )
    with styled():
        notes = {
            a.get_title("left"): a.get_title("right") for a in estimate_figure(spec, episode).axes
        }
    assert notes == {"angle": "RMS error 0.1", "speed": "RMS error 0", "load": "RMS error 0.5"}
