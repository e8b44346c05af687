import numpy as np
import pytest

from metampc import InputError
from metampc.training.scoring.journal import open_journal

RUN = {"seed": "1", "the problem": "abc"}


def replay(path, resume, offset, identity=RUN):
    with open_journal(path, identity, resume) as journal:
        return [journal.recall(lambda i=i: np.array([offset + i, np.pi]))[0] for i in range(3)]


def test_a_file_cut_at_any_byte_gives_back_whole_records_only(tmp_path):
    path = tmp_path / "run.checkpoint"
    replay(path, False, 0)
    data, record = path.read_bytes(), 8 + 16
    for length in range(len(data) + 1):
        path.write_bytes(data[:length])
        kept = max(3 - (len(data) - length + record - 1) // record, 0)
        expected = [i if i < kept else 10 + i for i in range(3)]
        assert replay(path, True, 10) == expected
        assert replay(path, True, 20) == expected


def test_a_damaged_record_and_all_after_it_are_computed_again(tmp_path):
    path = tmp_path / "run.checkpoint"
    replay(path, False, 0)
    data = bytearray(path.read_bytes())
    data[-30] ^= 1
    path.write_bytes(data)
    assert replay(path, True, 10) == [0, 11, 12]


def test_another_runs_checkpoint_is_refused_by_what_differs_and_kept(tmp_path):
    path = tmp_path / "run.checkpoint"
    replay(path, False, 0)
    with pytest.raises(InputError, match=r"differs in: seed\."):
        replay(path, True, 10, RUN | {"seed": "2"})
    assert replay(path, True, 10) == [0, 1, 2]
    assert replay(path, False, 10) == [10, 11, 12]


@pytest.mark.parametrize("resume", [False, True])
def test_a_users_file_of_that_name_is_left_alone(tmp_path, resume):
    path = tmp_path / "run.checkpoint"
    path.write_text("notes")
    with pytest.raises(InputError, match="not a checkpoint"):
        replay(path, resume, 0)
    assert path.read_text() == "notes"


def test_two_runs_cannot_share_a_checkpoint(tmp_path):
    path = tmp_path / "run.checkpoint"
    with open_journal(path, RUN, False), pytest.raises(InputError, match="another run"):
        replay(path, True, 0)
