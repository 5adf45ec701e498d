"""What the commands print is safe for a terminal, and readable in its encoding."""

import io
import json
import sys

import pandas as pd
import pytest

from ssbias.cli import console, main
from ssbias.errors import ConvergenceError, ConvergenceWarning, InputError

HOSTILE = "cod\x1b]0;title\x07\x1b[2J\x9b2J\r\u202e"


@pytest.fixture
def printed(monkeypatch):
    """All that an action writes to streams of an encoding."""

    def run(action, encoding="utf-8"):
        stream = io.TextIOWrapper(io.BytesIO(), encoding, "backslashreplace", newline="", write_through=True)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stream)
            patch.setattr(sys, "stderr", stream)
            action()
        return stream.buffer.getvalue().decode(encoding)

    return run


def table(text):
    console.show_table(pd.DataFrame({text: [text]}, index=[text]), text)


def failure(text):
    def refuse():
        raise InputError(text)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(main, "app", refuse)
        main.main()


WAYS = [console.say, lambda text: console.warn([text], "Warning"), table, failure]


@pytest.mark.parametrize("way", WAYS)
def test_control_characters_are_shown_and_not_obeyed(printed, way):
    output = printed(lambda: way(HOSTILE))
    assert r"cod\x1b]0;title\x07\x1b[2J\x9b2J\r\u202e" in output
    assert output.replace("\n", "").isprintable()


@pytest.mark.parametrize("way", WAYS)
def test_symbols_that_an_encoding_lacks_are_spelt_out(printed, way):
    text = "σ_R² ± 10⁻³, Ørsted, Łódź"
    assert text in printed(lambda: way(text))
    assert "sigma_R² ± 10-³, Ørsted, \\u0141ódz" in printed(lambda: way(text), "cp1252")


def test_json_reads_back_exactly(printed):
    content = {"name": f"σ_R {HOSTILE}"}
    assert json.loads(printed(lambda: console.say_json(content), "cp1252")) == content


@pytest.mark.parametrize("kind", [InputError, ConvergenceError, ConvergenceWarning])
def test_what_python_prints_of_errors_is_harmless_too(kind):
    assert str(kind(HOSTILE)) == r"cod\x1b]0;title\x07\x1b[2J\x9b2J\r\u202e"
