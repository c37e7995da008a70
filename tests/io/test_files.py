# ruff: noqa: RUF001
import csv
import os
import random
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from curveplan import InputError
from curveplan.io.files import publishing, read_text, unescape_cell, write_csv

TEXT = "task,samples\nGröße 数字 🐦,100\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_unicode_is_read_without_a_note(saved, mark, encoding, line_end):
    notes = []
    assert read_text(saved((mark + TEXT.replace("\n", line_end)).encode(encoding)), notes=notes) == TEXT
    assert notes == []


NAMES = {
    "cp1252": [
        "café",
        "Größe",
        "señal",
        "ação",
        "cão",
        "città",
        "caffè",
        "Fußgänger",
        "Ærø",
        "été",
        "µ-sensor",
        "20°C",
        "coût €",
    ],
    "cp1250": ["żółć", "Łódź", "odzież"],
    "cp1251": ["цифры", "одежда", "Задача", "їжак"],
    "cp1253": ["ψηφία", "εικόνες"],
    "cp1254": ["ışık", "yüz tanıma"],
    "cp1255": ["תמונות"],
    "cp1256": ["أرقام"],
    "cp874": ["ตัวเลข"],
    "cp932": ["手書き数字", "画像分類", "テスト"],
    "cp936": ["手写数字", "图像分类"],
    "cp949": ["숫자", "이미지 분류"],
    "cp950": ["手寫數字", "圖像分類"],
}


@pytest.mark.parametrize(
    ("code_page", "names"), [*NAMES.items(), *(("cp1252", [name]) for name in NAMES["cp1252"])]
)
def test_a_code_page_is_guessed_from_a_few_names_and_reported(saved, code_page, names):
    notes, text = [], "task,samples\n" + "".join(f"{name},100\n" for name in names)
    assert read_text(saved(text.encode(code_page)), notes=notes) == text
    (note,) = notes
    assert "guessed" in note and "encoding=" in note


def test_the_named_encoding_beats_the_guess_but_not_a_mark(saved):
    notes = []
    assert read_text(saved("gyűrű".encode("cp1250")), encoding="cp1250", notes=notes) == "gyűrű"
    assert read_text(saved("gyűrű".encode("utf-8-sig")), encoding="cp1250", notes=notes) == "gyűrű"
    assert notes == []


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        ("é,1\nü,2\n".encode() + b"caf\xe9,3\n", None, "line 3: not valid utf-8"),
        (b"a\ncaf\xe9", "utf-8", "line 2: not valid utf-8"),
        ("a\nb".encode("utf-16")[:-1], None, "line 2: not valid utf-16"),
        (b"task,samples\n" + bytes(64), None, "line 2: a zero byte"),
        (b"PK\x03\x04", None, "save the sheet as CSV"),
        (b"\x1f\x8b\x08", None, "gzip"),
        (b"a", "klingon", "encoding=klingon is unknown"),
        (b"a", "base64", "encoding=base64 is unknown"),
        (b"a", "undefined", "encoding=undefined is unknown"),
        (b"a", 99999, "encoding=99999 is unknown"),
    ],
)
def test_undecodable_files_are_refused_with_the_cause(saved, content, encoding, message):
    with pytest.raises(InputError, match=message):
        read_text(saved(content), encoding=encoding)


def test_missing_files_folders_and_the_size_limit(saved, tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv: no such file"):
        read_text(tmp_path / "gone.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    assert read_text(saved("12345"), max_bytes=5) == "12345"
    with pytest.raises(InputError, match="larger than the limit"):
        read_text(saved("123456"), max_bytes=5)


def test_a_pipe_is_read(tmp_path, need):
    need(hasattr(os, "mkfifo"), "needs named pipes")
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[TEXT.encode()], daemon=True).start()
    assert read_text(pipe) == TEXT


def test_any_text_comes_back_from_its_own_cell_and_starts_no_formula(tmp_path):
    draw = random.Random(0)
    names = ["".join(draw.choices("a=+-@'\",\r\n\t é", k=draw.randint(1, 6))) for _ in range(2000)]
    write_csv(tmp_path / "t.csv", ["name", "value"], [(name, -1.5) for name in names])
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        _, *rows = csv.reader(file)
    assert [(unescape_cell(name), value) for name, value in rows] == [(name, "-1.5") for name in names]
    assert not any(name.startswith(tuple("=+-@\t\r")) for name, _ in rows)


def publish(folder, text, names="abc", **options):
    with publishing(folder, **options) as draft:
        for name in names:
            (draft.folder / name).write_text(text)


def contents(folder):
    return {file.name: file.read_text() if file.is_file() else None for file in folder.iterdir()}


def test_a_published_set_replaces_the_whole_of_the_last_and_nothing_else(tmp_path):
    publish(tmp_path, "old")
    (tmp_path / "notes").write_text("mine")
    publish(tmp_path, "new", "ab", replaces=["c"])
    assert contents(tmp_path) == {"a": "new", "b": "new", "notes": "mine"}


def test_concurrent_runs_leave_one_whole_set(tmp_path):
    start = threading.Barrier(6)

    def run(number):
        start.wait()
        publish(tmp_path, str(number))

    for _ in range(10):
        with ThreadPoolExecutor(6) as pool:
            list(pool.map(run, range(6)))
        assert contents(tmp_path) == dict.fromkeys("abc", (tmp_path / "a").read_text())


@pytest.mark.parametrize("move", range(6))
@pytest.mark.parametrize("fault", [PermissionError, KeyboardInterrupt])
def test_a_failed_move_restores_the_old_set_and_ctrl_c_waits_for_the_new(tmp_path, monkeypatch, move, fault):
    publish(tmp_path, "old")
    moves, replace = iter(range(99)), Path.replace

    def faulty(source, target):
        if next(moves) == move:
            if fault is PermissionError:
                raise PermissionError
            signal.raise_signal(signal.SIGINT)
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", faulty)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with pytest.raises(fault):
        publish(tmp_path, "new")
    signal.signal(signal.SIGINT, previous)
    assert contents(tmp_path) == dict.fromkeys("abc", "old" if fault is PermissionError else "new")


KILLED = """
import os, signal, sys
from pathlib import Path
from curveplan.io.files import publishing

moves, replace = iter(range(99)), Path.replace
def fatal(source, target):
    if next(moves) == 4:
        os.kill(os.getpid(), signal.SIGKILL)
    return replace(source, target)
Path.replace = fatal
with publishing(Path(sys.argv[1])) as draft:
    for name in "abc":
        (draft.folder / name).write_text("new")
    if sys.argv[2] == "SIGTERM":
        signal.raise_signal(signal.SIGTERM)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.parametrize(
    ("how", "left"),
    [("SIGTERM", dict.fromkeys("abc", "old")), ("SIGKILL", {"a": "new", ".publishing": None})],
)
def test_a_killed_run_never_mixes_two_sets_and_the_next_cleans_up(tmp_path, how, left):
    publish(tmp_path, "old")
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path, how], check=False).returncode
    assert contents(tmp_path) == left
    publish(tmp_path, "next")
    assert contents(tmp_path) == dict.fromkeys("abc", "next")
