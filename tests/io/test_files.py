# ruff: noqa: RUF001
import csv
import os
import random
import threading

import pytest
from curveplan import InputError
from curveplan.io.files import read_text, unescape_cell, write_csv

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
