"""R's files: what they hold is read as R has it, and a damaged one gives an InputError and nothing else."""

import bz2
import contextlib
import gzip
import lzma
import re
import struct
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ssbias.data.r import reader
from ssbias.data.r.reader import is_r_file, read_r
from ssbias.data.r.serialisation import MAX_DEPTH
from ssbias.errors import InputError
from tests.r_files import Environment, Pairs, R, Symbol, Words, entry, factor, serialised, write_rdata, write_rds

COMPRESSIONS = {"none": bytes, "gzip": gzip.compress, "bzip2": bz2.compress, "xz": lambda x: lzma.compress(x, preset=0)}
CUBE = np.arange(24.0).reshape(2, 3, 4) / 7
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=80)


def compact(maker, state, attributes=None):
    return Words((238, Pairs(maker=Symbol(maker), package=Symbol("base"), type=13), state, attributes))


def whole_fit():
    """With each thing that TMB leaves in one. Values after the code show that it was stepped over exactly."""
    env = Environment()
    call = (244, 0, 6, None, 0, Symbol("f"), 239, Pairs(a=1), None, 243, 0, 0, None)
    byte_code = Words((21, 2, np.array([12, 1]), 3, *call, 21, np.array([12]), 0, 14, 0.5))
    env.variables = {
        "fn": Words((3 | 1 << 10, env, Pairs(x=Words((251,))), byte_code)),
        "map": Words((5, {"q": factor([0, -1, 0])}, Symbol("map"))),
        "unused": Words((5 | 1 << 10, env, 252, Words((6, Symbol("c"), None)))),
        "self": env,
        "last.par.best": R(np.array([1.0, 2.0]), names=np.array(["q", "q"])),
    }
    return {
        "env": env,
        "cube": R(CUBE, dimnames=[np.array(["a", "b"]), None, None]),
        "years": compact("compact_intseq", np.array([3.0, 2001.0, 1.0])),
        "labels": compact("deferred_string", Words((2, np.array([1.0, 2.5, np.nan]), np.array([0])))),
        "sorted": compact("wrap_real", Words((2, np.arange(4.0), np.array([0, 0]))), Pairs(dim=np.array([2, 2]))),
        "sparse": Words((25 | 1 << 9, Pairs({"x": np.array([4.0]), "class": "dsCMatrix"}))),
        "counts": np.ma.array([1, 2, 3], mask=[0, 1, 0]),
        "flags": np.ma.array([True, False, True], mask=[0, 0, 1]),
        "words": np.array(["Gadus \\ morhua\n", None, "NA", "", "Øresund"], dtype=object),
        "frame": R({"fleet": factor([1, 0], ["trawl", "line"])}, class_="data.frame"),
        "nothing": None,
        "pointer": Words((22, None, 9, -1)),
    }


def opened(path, content):
    path.write_bytes(content)
    return read_r(path)[""]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("r") / "saved.rds"


@pytest.mark.parametrize(
    ("spelling", "version", "compression"),
    [("X", 3, name) for name in COMPRESSIONS] + [("X", 2, "gzip"), ("B", 3, "none"), ("A", 2, "none"), ("A", 3, "xz")],
)
def test_a_whole_fit_is_read_however_it_was_saved(tmp_path, spelling, version, compression):
    fit = opened(tmp_path / "no suffix", COMPRESSIONS[compression](serialised(whole_fit(), spelling, version)))
    assert is_r_file(tmp_path / "no suffix")
    env = fit["env"]["self"]["self"]
    assert env["map"]["q"].factor().tolist() == [0, -1, 0]
    assert (env["fn"].kind, env["unused"].kind) == ("function", "unused argument")
    assert (env["last.par.best"].names, env["last.par.best"].numbers().tolist()) == (["q", "q"], [1, 2])
    np.testing.assert_array_equal(fit["cube"].numbers(2, None, 4), CUBE)
    assert fit["cube"].dimnames == [["a", "b"], None, None]
    assert fit["years"].integers().tolist() == [2001, 2002, 2003]
    assert fit["labels"].strings(missing=True) == ["1", "2.5", None]
    assert fit["sorted"].numbers().tolist() == [[0, 2], [1, 3]]
    assert (fit["sparse"].classes, fit["sparse"]["x"].number()) == (("dsCMatrix",), 4)
    assert (fit["counts"].array.tolist(), fit["flags"].array.tolist()) == ([1, None, 3], [True, False, None])
    assert fit["words"].strings(missing=True) == ["Gadus \\ morhua\n", None, "NA", "", "Øresund"]
    assert (fit["frame"].classes, fit["frame"]["fleet"].strings()) == (("data.frame",), ["line", "trawl"])
    assert ("nothing" in fit, fit.get("nothing"), fit.get("absent")) == (True, None, None)


def test_the_writer_of_these_tests_agrees_with_another_parser(path):
    rdata = pytest.importorskip("rdata")
    read = rdata.read_rds(write_rds(path, {"cube": CUBE, "map": factor([1, -1, 0]), "name": "Øresund"}))
    np.testing.assert_array_equal(read["cube"], CUBE)
    assert (read["map"].codes.tolist(), read["name"].tolist()) == ([1, -1, 0], ["Øresund"])


def test_a_workspace_gives_its_objects_by_name(tmp_path):
    objects = read_r(write_rdata(tmp_path / "all.RData", fit={"nll": 1.5}, n=3))
    assert (objects["fit"]["nll"].number(), objects["n"].integer(), objects["fit"]["nll"].path) == (1.5, 3, "fit$nll")


@pytest.mark.parametrize(
    ("stated", "text", "encoding"),
    [("CP1251", "треска", "cp1251"), ("UTF-8", "þorskur", "utf-8"), ("ANSI_X3.4-1968", "Skåne", "cp1252")],
)
def test_unmarked_text_is_in_the_encoding_of_the_machine_that_saved_it(path, stated, text, encoding):
    assert opened(path, serialised(np.array([text.encode(encoding)], dtype=object), encoding=stated)).string() == text


@pytest.mark.parametrize(
    ("value", "shape", "expected"),
    [
        (np.arange(6), (2, 3), [[0, 2, 4], [1, 3, 5]]),
        (np.arange(3)[None, :, None], (3,), [0, 1, 2]),
        (np.arange(3), (1, None), [[0, 1, 2]]),
        (None, (0, 4), []),
    ],
)
def test_axes_that_r_drops_or_adds_are_forgiven(value, shape, expected):
    assert entry(value).integers(*shape).tolist() == expected


@pytest.mark.parametrize(
    ("value", "ask", "message"),
    [
        ({"data": {}}, lambda e: e["data"]["n_ages"], "saved.rds: input$data$n_ages is missing."),
        (1.0, lambda e: e["data"], "input should be a list, but is numeric."),
        (np.ones((2, 3)), lambda e: e.numbers(3, 2), "should have dimensions 3 x 2, but has dimensions 2 x 3."),
        (np.ones((2, 3)), lambda e: e.numbers(6), "should have 6 values, but has dimensions 2 x 3."),
        (np.ones(2), lambda e: e.number(), "should have one value, but has 2 values."),
        (np.array([[1, 1], [np.nan, 1]]), lambda e: e.numbers(), "input[2, 1] should be a number, but is NA."),
        (2.5, lambda e: e.integer(), "input should be a whole number, but is 2.5."),
        (np.inf, lambda e: e.integer(), "should be a whole number, but is inf."),
        (np.array([1, 7]), lambda e: e.integers(high=6), "input[2] should be 6 or less, but is 7."),
        (-1, lambda e: e.flag(), "should be 0 or more"),
        ("8", lambda e: e.integer(), "should be numeric, but is text."),
        (factor([0]), lambda e: e.numbers(), "should be numeric, but is a factor."),
        (np.array([1]), lambda e: e.factor(), "should be a factor, but is integer."),
        (factor([3], ["a"]), lambda e: e.strings(), "should be one of its 1 levels, but is 4."),
        ([1, "a"], lambda e: e.elements()[1].number(), "input[[2]] should be numeric"),
        ([1], lambda e: e.elements(2), "should have 2 elements, but has 1."),
        (R(np.ones(3), dim=np.array([2, 2])), lambda e: e.numbers(), "its dimensions do not match its length."),
    ],
)
def test_a_wrong_entry_is_named(value, ask, message):
    with pytest.raises(InputError, match=re.escape(message)):
        ask(entry(value))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"year,value\n", "is not a file that R's `save` or `saveRDS` wrote"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        (b"\x28\xb5\x2f\xfd....", "zstd"),
        (serialised(1, version=4), "version 4"),
        (serialised(Words((255 | 9 << 8,))), "refers to a value that it does not hold"),
        (serialised(compact("compact_intseq", np.array([2e9, 1, 1]))), "expands beyond 100 MB"),
        (serialised(compact("deferred_string", Pairs(x=compact("compact_intseq", np.array([2e6, 1, 1]))))), "expands"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_is_not_read_is_refused_by_name(path, content, message):
    with pytest.raises(InputError, match=message):
        opened(path, content)


@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz"])
@pytest.mark.parametrize("value", [np.zeros(200_000), Words((19, 20_000, *[254] * 20_000))], ids=["bytes", "values"])
def test_expansion_is_limited(path, monkeypatch, compression, value):
    monkeypatch.setattr(reader, "MAX_ROOM", 1_000_000)
    with pytest.raises(InputError, match="expands beyond 1 MB"):
        opened(path, COMPRESSIONS[compression](serialised(value)))


def test_a_large_file_of_zeros_is_stopped_near_its_start(path, monkeypatch):
    monkeypatch.setattr(reader, "LEAST_ROOM", 1_000_000)
    monkeypatch.setattr(reader, "_CHUNK", 100_000)
    gzipped = COMPRESSIONS["gzip"]
    with pytest.raises(InputError, match=r"expands beyond \d\d? MB"):
        opened(path, gzipped(serialised(np.zeros(10))) + 1000 * gzipped(bytes(1_000_000)))


def test_values_that_are_shared_are_not_copied(path):
    env = Environment({"x": 1})
    for _ in range(40):  # 2^40 paths
        env = Environment({"left": env, "right": env})
    found = opened(path, serialised(env))
    for _ in range(40):
        found = found["right"]
    assert found["x"].integer() == 1


def test_a_long_linked_list_is_not_a_deep_one(path):
    assert len(opened(path, serialised(Pairs({f"x{n}": None for n in range(3 * MAX_DEPTH)})))) == 3 * MAX_DEPTH


def use(found, depth=0):
    """Whatever an importer might ask."""
    asks = [found.numbers, found.integers, found.factor, found.strings, found.flag, lambda: found.numbers(None, 2)]
    asks += [lambda: found.array, lambda: found.dimnames, lambda: found.names, lambda: found.classes, found.elements]
    for ask in asks:
        with contextlib.suppress(InputError):
            ask()
    for name in found if depth < 3 else ():
        use(found[name], depth + 1)


@seeded
@given(st.sampled_from("XBA"), st.sampled_from(list(COMPRESSIONS)), st.floats(0, 1, exclude_max=True))
def test_a_truncated_file_is_refused(path, spelling, compression, share):
    content = COMPRESSIONS[compression](serialised(whole_fit(), spelling))
    with pytest.raises(InputError, match=r"saved\.rds"):
        opened(path, content[: int(share * len(content))])


@seeded
@given(st.sampled_from("XBA"), st.sampled_from(["none"] * 4 + list(COMPRESSIONS)), st.randoms(use_true_random=False))
def test_changed_bytes_give_an_error_or_values(path, spelling, compression, random):
    content = bytearray(COMPRESSIONS[compression](serialised(whole_fit(), spelling)))
    for _ in range(random.randint(1, 3)):
        content[random.randrange(len(content))] = random.choice([random.randrange(256), random.randrange(26), 254])
    try:
        found = opened(path, content)
    except InputError as error:
        assert str(path) in str(error)
    else:
        use(found)


@seeded
@given(st.sampled_from([10, 13, 14, 15, 16, 19, 24]), st.integers(-(2**31), 2**31 - 1).filter(bool), st.booleans())
def test_a_false_length_is_refused(path, code, length, is_long):
    with pytest.raises(InputError, match="damaged"):
        opened(path, serialised(Words((code, -1, length, 0) if is_long else (code, length))))


@settings(seeded, max_examples=25)
@given(st.lists(st.sampled_from([(19, 1), (2,), (6,), (4, 0), (22,), (238,), (2 | 1 << 9,), (21, 1)]), min_size=1))
def test_deep_nesting_is_refused(path, openings):
    words = [word for _ in range(MAX_DEPTH // len(openings) + 1) for opening in openings for word in opening]
    limit = sys.getrecursionlimit()
    with pytest.raises(InputError, match=f"deeper than the limit of {MAX_DEPTH}"):
        opened(
            path,
            serialised(Words())
            + struct.pack(
                f">{len(words)}i",
                *words,
            )
            + bytes(8),
        )
    assert sys.getrecursionlimit() == limit


def test_real_whole_fits_open(shared):
    wham = read_r(shared / "peers/version_1_fit.rds")[""]
    sam = read_r(shared / "peers/sam_baltic_herring_2026.RData")["fit"]
    for fit, env in ((wham, wham["env"]), (sam, sam["obj"]["env"])):
        assert env["last.par.best"].size == fit["opt"]["par"].size + env["random"].size
        assert all(each.factor().min(initial=0) >= -1 for each in env["map"].values())
