import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from surgeline import SurgelineError
from surgeline.files.text import decode, read_text

TEXT = "flow [m³/h];T [°C];Förderhöhe\n1,5;20;3\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "latin-1"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_usual_encoding_and_line_end_gives_the_same_text(tmp_path, encoding, newline):
    (tmp_path / "a.txt").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "a.txt") == TEXT


@pytest.mark.parametrize(
    ("text", "encoding"),
    [("время;давление на входе;температура\n1;2;3\n", "cp1251"), ("時間,圧力の表,温度のデータ\n1,2,3\n", "cp932")],
)
def test_other_scripts_are_found_in_their_code_page(text, encoding):
    assert decode(text.encode(encoding), "a") == text


def test_a_stray_byte_leaves_the_rest_of_a_utf8_file_whole():
    assert decode("m³ ".encode() + b"\xb0C", "a") == "m³ °C"


def test_errors_name_the_file_and_the_cause(tmp_path):
    with pytest.raises(SurgelineError, match=r"gone\.csv: there is no such file"):
        read_text(tmp_path / "gone.csv")
    with pytest.raises(SurgelineError, match="it is a folder"):
        read_text(tmp_path)
    (tmp_path / "big").write_bytes(b"1" * 2000)
    with pytest.raises(SurgelineError, match="larger than the limit"):
        read_text(tmp_path / "big", limit=1000)
    with pytest.raises(SurgelineError, match="line 1: this is not a text file"):
        decode(bytes(range(256)) * 4, "a")
    with pytest.raises(SurgelineError, match="line 2: the UTF-16 text is damaged or cut short"):
        decode(codecs.BOM_UTF16_LE + "a\nb".encode("utf-16-le")[:-1], "a")


@given(st.binary(max_size=200))
def test_any_bytes_give_clean_text_or_our_error(data):
    try:
        text = decode(data, "a")
    except SurgelineError:
        return
    assert "\r" not in text
    text.encode()
