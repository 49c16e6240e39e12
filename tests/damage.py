"""Damages files, to check that their readers fail only with a message."""

import faulthandler
import os
import re
import zipfile
from io import BytesIO

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_stereology import StereologyError

WORDS = [b"", b"0", b"-1", b"99999999999", b"1e999", b"nan", b"9" * 30, b'"', b"<", b"\n", b"\xff"]
EDITS = st.lists(
    st.tuples(
        st.sampled_from(["cut", "overwrite", "insert", "number", "drop line", "repeat line"]),
        st.integers(0, 2**16),
        st.sampled_from([*WORDS, b"\xff\xff\xff\x7f", b"\0\0\0\0"]) | st.binary(max_size=4),
    ),
    min_size=1,
    max_size=3,
)


def edited(raw, edits):
    for kind, place, word in edits:
        # Spread out, as hypothesis favours small numbers.
        place = place * 7919
        at, lines = place % (len(raw) + 1), raw.split(b"\n")
        if kind == "cut":
            raw = raw[:at]
        elif kind in ("overwrite", "insert"):
            raw = raw[:at] + word + raw[at + len(word) * (kind == "overwrite") :]
        elif kind == "number":
            spans = [found.span() for found in re.finditer(rb"\d+", raw)] or [(0, 0)]
            start, stop = spans[place % len(spans)]
            raw = raw[:start] + word + raw[stop:]
        else:
            n = place % len(lines)
            lines[n : n + 1] = [lines[n]] * (2 if kind == "repeat line" else 0)
            raw = b"\n".join(lines)
    return raw


def edited_inside(raw, edits):
    """A sound archive around a damaged member, which gets past the checksums to the parser."""
    with zipfile.ZipFile(BytesIO(raw)) as old, zipfile.ZipFile(packed := BytesIO(), "w") as new:
        names = old.namelist()
        for name in names:
            is_hit = name == names[edits[0][1] % len(names)]
            new.writestr(name, edited(old.read(name), edits) if is_hit else old.read(name))
    return packed.getvalue()


@pytest.fixture
def survives_damage():
    """``check(path, read)`` damages a file in many ways. Only StereologyError may escape."""

    def check(path, read, *, inside_archive=False):
        sound, refused = path.read_bytes(), []
        read(path)

        @settings(max_examples=int(os.environ.get("DAMAGED_FILES", 40)))
        @given(EDITS)
        def attempt(edits):
            path.write_bytes((edited_inside if inside_archive else edited)(sound, edits))
            faulthandler.dump_traceback_later(120, exit=True, file=2)  # A hang ends the run.
            try:
                read(path)
            except StereologyError as error:
                refused.append(error)
            finally:
                faulthandler.cancel_dump_traceback_later()

        attempt()
        assert refused, "the damage never reached the reader"

    return check
