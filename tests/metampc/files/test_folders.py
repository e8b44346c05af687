import errno
import itertools
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from metampc import InputError, MetampcError
from metampc.files import folder_swap
from metampc.files.folders import check_writable, locked, publish, write_atomically

OLD = {"manifest.json": b"old", "src/a.c": b"a", "src/same.c": b"same", "gone/b.c": b"b"}
NEW = {"manifest.json": b"new", "src/a.c": b"A", "src/same.c": b"same", "more/c.c": b"c"}
MINE = {"build/a.o": b"object", "src/mine.c": b"mine", "notes.txt": b"notes"}


def visible(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
    return {name: data for name, data in files.items() if not name.startswith(".metampc")}


def used_export(folder):
    publish(OLD, folder)
    for name, data in MINE.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(data)
    return folder


@pytest.fixture
def folder(tmp_path):
    return used_export(tmp_path / "out [1]")


@pytest.fixture(params=["exchange", "renames"])
def way(request, monkeypatch):
    if request.param == "renames":
        monkeypatch.setattr(folder_swap, "_exchange", lambda *_: False)
    return request.param


@pytest.mark.parametrize(("written", "changed"), [(b"\n", b"\r\n"), (b"\r\n", b"\n")])
def test_other_line_ends_are_no_edit_of_a_text(tmp_path, written, changed):
    old = {name: data + written for name, data in OLD.items()}
    publish(old | {"image.bin": b"\0" + written}, tmp_path)
    for name in OLD:
        (tmp_path / name).write_bytes(OLD[name] + changed)
    ledger = tmp_path / ".metampc-export"
    ledger.write_bytes(ledger.read_bytes().replace(b"\n", changed))
    (tmp_path / "image.bin").write_bytes(b"\0" + changed)
    with pytest.raises(InputError, match=r"holds image\.bin, which"):
        publish(NEW | {"image.bin": b"new"}, tmp_path)
    publish(NEW, tmp_path)
    assert visible(tmp_path) == NEW | {"image.bin": b"\0" + changed}


def test_outputs_with_ledgers_of_their_own_share_a_folder(tmp_path):
    for name, data in (("a", b"old"), ("b", b"other"), ("a", b"new")):
        check_writable(tmp_path, [name], ledger=f".metampc-{name}")
        publish({name: data}, tmp_path, ledger=f".metampc-{name}")
    assert visible(tmp_path) == {"a": b"new", "b": b"other"}
    with pytest.raises(InputError, match="holds b"):
        check_writable(tmp_path, ["b"], ledger=".metampc-a")


def test_stale_files_go_and_foreign_files_stay(folder, tmp_path, way):
    (folder / "link").symlink_to("nowhere")
    unchanged = (folder / "src/same.c").stat().st_mtime_ns
    publish(NEW, folder)
    assert visible(folder) == NEW | MINE
    assert os.readlink(folder / "link") == "nowhere"
    assert not (folder / "gone").exists()
    assert (folder / "src/same.c").stat().st_mtime_ns == unchanged
    assert list(tmp_path.iterdir()) == [folder]

    publish(NEW, tmp_path / "fresh")
    (ledger,) = folder.glob(".*")
    assert ledger.read_bytes() == (tmp_path / "fresh" / ledger.name).read_bytes()


@pytest.mark.parametrize("name", ["src/a.c", "more/c.c", "more"])
def test_an_edited_or_foreign_file_in_the_way_is_refused_by_name(folder, name):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_bytes(b"my work")
    before = visible(folder)
    for attempt in (lambda: check_writable(folder, NEW), lambda: publish(NEW, folder)):
        with pytest.raises(InputError, match=f"holds {name},"):
            attempt()
    assert visible(folder) == before


def test_an_edited_stale_file_stays(folder):
    (folder / "gone/b.c").write_bytes(b"my work")
    publish(NEW, folder)
    assert visible(folder) == NEW | MINE | {"gone/b.c": b"my work"}


def test_nothing_is_written_or_removed_through_a_link_inside(folder, tmp_path):
    for name in ("gone", "src"):
        (folder / name).rename(tmp_path / name)
        (folder / name).symlink_to(tmp_path / name)
    with pytest.raises(InputError, match="holds src"):
        publish(NEW, folder)
    publish({"manifest.json": b"new"}, folder)
    assert visible(tmp_path / "gone") == {"b.c": b"b"}


def test_outputs_of_different_kinds_share_a_folder(folder):
    others = [{"bundle.json": b"bundle"}, {"problem.py": b"problem"}]
    for files in (*others, NEW):
        publish(files, folder)
    assert visible(folder) == NEW | MINE | others[0] | others[1]


def test_a_shell_in_the_folder_and_a_link_to_it_keep_working(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(folder)
    publish(NEW, ".")
    assert os.path.samefile(".", folder)
    assert visible(folder) == NEW | MINE
    (tmp_path / "link").symlink_to(folder)
    publish(OLD, tmp_path / "link")
    assert (tmp_path / "link").is_symlink()
    assert visible(folder) == OLD | MINE


def test_bad_destinations(folder):
    with pytest.raises(InputError, match=r"notes\.txt is not a folder"):
        publish(NEW, folder / "notes.txt" / "below")
    with pytest.raises(MetampcError, match="not a path inside"):
        publish({"../escape": b""}, folder)


def publish_until(calls, number, folder):
    """Publishes in a child that gets the signal `number` at its so-manyth file operation."""
    if not (child := os.fork()):
        counter = itertools.count()

        def hook(event, _):
            if event.startswith(("open", "os.", "ctypes.")) and next(counter) == calls:
                os.kill(os.getpid(), number)

        status = 1
        try:
            os.fsync = lambda _: None
            sys.addaudithook(hook)
            publish(NEW, folder)
            status = 0 if next(counter) <= calls else 1
        finally:
            os._exit(status)
    return os.waitpid(child, 0)[1] == 0


def survive_every_signal(root, number, way):
    """Runs in a fresh interpreter, which forks cheaply."""
    os.fsync = lambda _: None
    if way == "renames":
        folder_swap._exchange = lambda *_: False
    seen = set()
    for calls in itertools.count():
        folder = used_export(root / str(calls) / "out")
        finished = publish_until(calls, number, folder)
        found = visible(folder)
        if (way, number) == ("renames", signal.SIGKILL):
            assert found.items() >= MINE.items()
        else:
            assert found in (OLD | MINE, NEW | MINE), calls
        seen.add(found["manifest.json"])
        publish(OLD, folder)
        assert visible(folder) == OLD | MINE, calls
        assert os.listdir(folder.parent) == ["out"], calls
        if finished:
            break
    assert seen == {b"old", b"new"}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
def test_a_signal_at_any_moment_leaves_a_whole_output(tmp_path, number, way):
    command = [sys.executable, __file__, tmp_path, str(int(number)), way]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("room", range(5))
def test_a_full_disk_leaves_the_previous_output(folder, tmp_path, monkeypatch, room):
    written = itertools.count()

    def fsync(_):
        if next(written) >= room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    for write in (
        lambda: publish(NEW, folder),
        lambda: publish(NEW, tmp_path / "fresh"),
        lambda: write_atomically(folder / "notes.txt", b"other"),
    ):
        with pytest.raises(MetampcError, match="No space left"):
            write()
    assert visible(folder) == OLD | MINE
    assert list(tmp_path.iterdir()) == [folder]
    assert len(list(folder.glob(".*"))) == 1


def test_writers_and_readers_at_once_see_whole_outputs(folder):
    def write_then_read(files):
        publish(files, folder)
        with locked(folder):
            return visible(folder)

    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(write_then_read, [OLD, NEW] * 10):
            assert found in (OLD | MINE, NEW | MINE)


if __name__ == "__main__":
    from pathlib import Path

    survive_every_signal(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
