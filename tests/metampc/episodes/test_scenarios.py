from dataclasses import replace

import numpy as np
import pytest

from metampc import InputError, Problem, Uniform
from metampc.episodes import scenarios, table
from metampc.episodes.drawn import draw_episodes
from metampc.episodes.scenarios import numbered_episodes, read_scenarios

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
    pos = problem.state(first, initial=Uniform(-1, 1), description="m, the cart")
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


def with_column(*cells):
    return "\n".join(f"{line},{cell}" for line, cell in zip([HEADER, *ROWS], cells, strict=True))


def with_labels(*labels):
    rows = (f"{label},{row}" for label, row in zip(labels, ROWS, strict=True))
    return "\n".join([f"label,{HEADER}", *rows])


NOTED = with_column("note", "start", "", "", "")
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
    **{
        f"{word} for empty": each_line(lambda s, w=word: ",".join(c or w for c in s.split(",")))
        for word in ("NA", "NaN", "nan", "<NA>")
    },
    "units": CLEAN.replace(HEADER, "episode,step [-],pos [m],V (m/s),pos_ref[m],load (kg m/(s2))"),
    "a note named like a state": with_column("pos (measured)", "a", "b", "c", "d"),
    "labels": with_labels("#42 hanging start", "#42", "#N/A", "#b") + "\n# so, that is, all",
    "rows commented out": f"{CLEAN}#0,3,,,9,9\n# 0,5,,,9,9\n## was: 0,1,,,9,9\n#TODO!\n#a,b",
    "a column of numbers": with_column("trial", 1, 2, 3, 4),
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
        *(
            (CLEAN.replace("0,2,", f"{failed},2,"), "line 3, column 1.*not a finite number")
            for failed in ("#REF!", "#N/A", "#BEZUG!", "#NAME?", "######", "#42 start")
        ),
        (CLEAN.replace("0,2,", "#REF!,#REF!,"), "line 3, column 1.*#REF!"),
        (CLEAN.replace("-0.125", "#N/A"), "line 3, column 5.*not a finite number"),
        (with_labels("a", "#REF!", "a", "b").replace("0,2,", "#REF!,2,"), "line 3, column 2"),
        (with_labels("a", "#a", "a", "b"), "line 3, column 1.*may be a label"),
        (with_labels("a", "# old", "a", "b"), "line 3, column 1.*may be a label"),
        (with_labels("0", "#1", "2", "3"), "line 3, column 1.*may be a label"),
        (NOTED.replace("2e3,", "-0,5"), r"line 4, column 6 \(load\): '-0,5' is ambiguous.*-0.5"),
        (NOTED.replace("0.5,7,", "0.5,7,25"), "line 5, column 6.*'7,25' is ambiguous"),
        (NOTED.replace(",,2e3,", ",1,5,-3"), "line 4, column 5.*'1,5' is ambiguous"),
        (f"{HEADER},note\n0,0,1,0,0,1,5e-3", "line 2, column 6.*ambiguous"),
        *(
            (with_column(name, "", "", "", ""), "line 1, column 7: .*states and signals only")
            for name in ("force", "Force", "FORCE [N]", "Mass")
        ),
        (CLEAN.replace("pos,", "pos [mm],"), "line 1, column 3.*in mm.*has it in m"),
        (CLEAN.replace("0.25", "NA"), "line 2, column 3.*step 0 needs"),
        (CLEAN.replace("1,0,1.2", "1e30,0,1.2"), "line 5, column 1.*whole number"),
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


def test_an_angle_in_degrees_is_not_read_as_radians(tmp_path):
    problem = Problem("dial", dt=0.1, horizon=3, episode_steps=4)
    angle, rate = problem.state("angle", angle=True), problem.input("rate")
    problem.ode(angle=rate)
    problem.cost(angle**2 + rate**2)
    spec = problem.finish()
    assert read(tmp_path, spec, "episode,step,angle [rad]\n0,0,3").initial.tolist() == [[3]]
    for unit in ("deg", "°"):
        with pytest.raises(InputError, match=f"in {unit}, but the problem has it in rad"):
            read(tmp_path, spec, f"episode,step,angle [{unit}]\n0,0,180")


def test_a_long_file_is_read_whole(tmp_path, spec):
    spec = replace(spec, episode_steps=150)
    rng = np.random.default_rng(0)
    initial, signals = rng.normal(size=(1000, 2)), rng.normal(size=(1000, 150, 2)).round(3)
    lines = [
        f"{3 * episode},{step},{f'{x},{v}' if step == 0 else ','},{ref},{load}"
        for episode, (x, v) in enumerate(initial.tolist())
        for step, (ref, load) in enumerate(signals[episode].tolist())
    ]
    episodes = read(tmp_path, spec, "\n".join([HEADER, *lines[::-1]]))
    assert np.array_equal(episodes.initial, initial)
    assert np.array_equal(episodes.signals, signals)


def test_the_first_episodes_keep_their_numbers(tmp_path, spec):
    whole = read(tmp_path, spec, CLEAN.replace("\n0,", "\n10,") + "20,0,0,0,0,0")
    first, numbers = numbered_episodes(spec, tmp_path / "mine.csv", 2, 0, 100)
    assert numbers == [1, 10]
    assert np.array_equal(first.signals, whole.signals[:2])
    assert np.array_equal(first.plant_parameters, whole.plant_parameters[:2])


@pytest.mark.parametrize(
    ("module", "limit", "size"),
    [(table, "MAX_BYTES", len(CLEAN)), (table, "MAX_ROWS", 4), (scenarios, "MAX_EPISODES", 2)],
)
def test_a_file_may_reach_each_limit_and_no_more(tmp_path, spec, monkeypatch, module, limit, size):
    monkeypatch.setattr(module, limit, size)
    assert len(read(tmp_path, spec, CLEAN)) == 2
    with pytest.raises(InputError, match="limit"):
        read(tmp_path, spec, CLEAN + "2,0,0,0,0,0")


def test_sensors_a_delay_and_an_angle_signal_need_no_other_columns(tmp_path):
    problem = Problem("dial", dt=0.1, horizon=5, episode_steps=4, delay=2)
    angle, rate = problem.state("angle", Uniform(-1, 1), angle=True), problem.state("rate")
    torque, want = problem.input("torque"), problem.signal("want", Uniform(-3, 3), angle=True)
    drag = problem.parameter("drag", 0.5, adjustable=True)
    problem.ode(angle=rate, rate=torque - drag * rate)
    problem.output("encoder", angle, noise=0.01)
    problem.cost((angle - want) ** 2 + 0.1 * torque**2)
    spec = problem.finish()
    episodes = read(tmp_path, spec, "episode,step,angle,rate,want\n0,0,7,0,3.1\n0,2,,,-3.1", 5)
    assert episodes.initial.tolist() == [[7, 0]]
    assert episodes.signals.tolist() == [[[3.1], [3.1], [-3.1], [-3.1]]]
    assert np.array_equal(episodes.measurement_noise, draw_episodes(spec, 1, 5).measurement_noise)
    with pytest.raises(InputError, match="in deg"):
        read(tmp_path, spec, "episode,step,angle,rate,want [deg]\n0,0,0,0,90")
