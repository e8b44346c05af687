import numpy as np
import pytest

from metampc import InputError, Problem, Uniform
from metampc.episodes.drawn import draw_episodes
from metampc.episodes.scenarios import read_scenarios

CLEAN = """\
episode,step,pos,v,pos_ref,load
0,0,0.25,-1.5,1,0
0,2,,,-0.125,
0,4,,,,2e3
1,0,1.234,0,0.5,7
"""
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def cart(first="pos", second="v"):
    problem = Problem("cart", dt=0.1, horizon=(1, 5), episode_steps=6)
    pos = problem.state(first, initial=Uniform(-1, 1))
    v = problem.state(second, initial=0.0)
    force = problem.input("force", bounds=(-5, 5))
    ref = problem.signal("pos_ref", value=Uniform(-1, 1))
    load = problem.signal("load", value=0.0)
    mass = problem.parameter("mass", 1.0, plant=Uniform(0.5, 2))
    problem.ode(**{first: v, second: (force - load) / mass})
    problem.cost(stage=(pos - ref) ** 2 + v**2 + force**2)
    return problem.finish()


@pytest.fixture(scope="module")
def spec():
    return cart()


def read(folder, spec, content, seed=0):
    path = folder / "mine.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_scenarios(path, spec, seed)


def each_line(change):
    return "\n".join(change(line) for line in CLEAN.splitlines())


HEADER, *ROWS = CLEAN.splitlines()
SAVED = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": f"Prüfstand\n{CLEAN}".encode("cp1252"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": each_line(lambda s: '"' + s.replace(",", '","') + '"').replace(
        ".", ","
    ),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "letter case": CLEAN.upper().replace("POS_REF", "Pos Ref"),
    "spaces": CLEAN.replace(",", " ,\u00a0 "),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,,\n"),
    "title": f'Each episode and step of the 5" cart\n"Run 3, May\n\n{CLEAN}',
    "comments": f"# columns: a, episode, step\n{CLEAN}# end",
    "numpy header": f"# {CLEAN}".replace("0,4,", "0.0,4.000e+00,"),
    "columns reversed": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "rows reversed": "\n".join([HEADER, *ROWS[::-1]]),
    "index column": "\n".join([f",{HEADER}", *(f"{i},{row}" for i, row in enumerate(ROWS))]),
    "notes": "\n".join([f"{HEADER},note", *(f'{row},"two,\nlines"' for row in ROWS)]),
    "ragged": each_line(lambda line: line.rstrip(",")),
    "typographic minus": CLEAN.replace("-", "\u2212"),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, spec, way):
    episodes = read(tmp_path, spec, SAVED[way])
    assert episodes.initial.tolist() == [[0.25, -1.5], [1.234, 0]]
    assert episodes.signals.tolist() == [
        [[1, 0]] * 2 + [[-0.125, 0]] * 2 + [[-0.125, 2000]] * 2,
        [[0.5, 7]] * 6,
    ]


def test_the_seed_draws_what_the_file_does_not_give(tmp_path, spec):
    drawn = read(tmp_path, spec, CLEAN, seed=3).plant_parameters
    assert np.array_equal(drawn, draw_episodes(spec, 2, 3).plant_parameters)
    assert not np.array_equal(drawn, read(tmp_path, spec, CLEAN, seed=4).plant_parameters)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no line is a header"),
        (b"PK\x03\x04sheet", "Save the sheet as CSV"),
        (CLEAN.encode("utf-16")[:-1], "cut off"),
        (HEADER, "no episode"),
        (CLEAN.replace("load", "laod"), "line 1: no column is named load.*'laod'"),
        (CLEAN.replace("load", "POS"), "line 1, column 6: 'pos' is already column 3"),
        (CLEAN.replace("load", "load,mass"), "line 1, column 7: .*remove 'mass'"),
        (CLEAN.replace("0.25", ""), r"line 2, column 3 \(pos\): step 0 needs"),
        (CLEAN.replace("0.25", "nan"), "line 2, column 3.*not a finite number"),
        (CLEAN.replace("0.25", "1e999"), "line 2, column 3.*not a finite number"),
        (CLEAN.replace("0.25", "0.25 m"), "line 2, column 3.*without a unit"),
        (CLEAN.replace("0.25", "0,25"), "line 2, column 7.*decimal commas"),
        (CLEAN.replace("0,2,,", "0,2,1,"), "line 3, column 3.*only step 0"),
        (CLEAN.replace("0,2,", "0,2.5,"), "line 3, column 2.*whole number"),
        (CLEAN.replace("0,2,", ",2,"), "line 3, column 1.*whole number"),
        (CLEAN.replace("0,2,", "0,6,"), "line 3, column 2.*last step is 5"),
        (CLEAN.replace("0,4,", "0,2,"), "line 4, column 2.*already in line 3"),
        (CLEAN.replace("0,4,", "2,4,"), "line 4, column 2.*no row for step 0"),
        (CLEAN.replace("2e3", '"2e3'), "line 4: a quotation mark"),
        (GERMAN.replace("2e3", "2.000"), "line 4, column 6.*decimal mark"),
        (f"{HEADER}\n0,0,1.234,0,0,0".replace(",", ";"), "line 2, column 3.*1.2340.*1234"),
        (f'{HEADER}\n0,0,"1,234",0,0,0', "line 2, column 3.*fraction or thousands"),
        (CLEAN.replace(",", " "), "line 3.*spaces cannot mark"),
    ],
    ids=lambda value: value[-24:] if isinstance(value, str) else "",
)
def test_a_fault_is_named_with_its_place(tmp_path, spec, content, message):
    with pytest.raises(InputError, match=f"mine.csv: .*{message}"):
        read(tmp_path, spec, content)


def test_names_that_differ_in_case_alone_must_be_exact(tmp_path):
    spec = cart("pos", "Pos")
    exact = "episode,step,Pos,pos,pos_ref,load\n0,0,1,2,0,0"
    assert read(tmp_path, spec, exact).initial.tolist() == [[2, 1]]
    with pytest.raises(InputError, match="may mean pos or Pos"):
        read(tmp_path, spec, exact.upper())
