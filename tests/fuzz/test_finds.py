"""What fuzzing has found, reduced to its cause."""

import math
import struct

import numpy as np
import pytest
from PIL import Image

from epochwatch.config.stream import FormatSettings
from epochwatch.errors import InputError
from epochwatch.formats.records import Antenna
from epochwatch.formats.series import is_series, read_series
from epochwatch.outputs.ground.check import check_pictures
from tests.support import tables
from tests.support.messages import decode, only, rtcm_frame
from tests.support.phases import session
from tests.support.raw_files import antenna_lines, rawx, read, rinex
from tests.support.staged import staged_config


def test_the_shortest_rtcm_frame_is_read_when_it_is_cut_inside_its_header():
    frame = rtcm_frame(b"")
    assert decode(frame[:2], frame[2:])[1].messages == {"empty": 1}


def test_many_empty_lines_do_not_stall_the_search_for_a_table():
    """A pattern that starts anew at each of them takes many minutes."""
    assert not is_series(b"a" * 16384 + b"\n" * 240_000 + b"x")


def test_an_xls_whose_small_sectors_form_a_circle_is_refused():
    book = bytearray(tables.xls({"s": [["time", "e", "n"]]}))
    added, directory, allocation = len(book) // 512 - 1, *struct.unpack_from("<i24xi", book, 48)
    book += bytes(512)  # a table of small sectors, in which the first is followed by itself
    struct.pack_into("<ii", book, 60, added, 1)
    struct.pack_into("<i", book, 512 * (allocation + 1) + 4 * added, -2)
    struct.pack_into("<ii", book, 512 * (directory + 1) + 116, 0, 4096)  # the root now holds the small sectors
    struct.pack_into("<ii", book, 512 * (directory + 1) + 128 + 116, 0, 100)  # and the workbook lies in them
    with pytest.raises(InputError, match="damaged"):
        read_series(bytes(book), "t.xls", FormatSettings())


def test_a_rinex_type_that_is_not_ascii_costs_only_its_signal():
    rows = session(1)[0]
    found = read(rinex(rows).replace(b" L1C ", b" L1\xd9 "))
    assert len(found) == np.count_nonzero(rows["band"] != 1) > 0


def test_an_antenna_height_that_is_no_number_is_no_change_of_antenna():
    records, decoder = decode(rinex(session(1)[0], antenna="A", more=antenna_lines("A", math.nan)))
    assert [one.descriptor for one in only(Antenna, records)] == ["A (0.0000 m up)"]
    assert decoder.rejected == {"rinex_header": 1}


@pytest.mark.parametrize("value", [math.inf, 1e308, -1e18])
def test_an_impossible_range_or_phase_in_rawx_is_no_value(value):
    rows = session(1)[0].copy()
    rows["code"][0], rows["phase"][1] = value, value
    found = read(rawx(rows))
    assert (np.isnan(found["code"]).sum(), np.isnan(found["phase"]).sum()) == (1, 1)


@pytest.mark.parametrize(
    "tags",
    [
        {34735: 1},
        {33550: 1.0},
        {33922: "sixsix"},
        {33550: (1e308, 1e308, 0.0)},
        {33550: (1e-160, 1.0, 0.0)},
    ],
)
def test_geotiff_tags_of_another_kind_or_size_are_refused_in_words(tmp_path, tags):
    sound = {33550: (1.0, 1.0, 0.0), 33922: (0.0, 0.0, 0.0, 5e5, 54e5, 0.0), 34735: (1, 1, 0, 1, 3072, 0, 1, 32634)}
    Image.new("RGB", (4, 4)).save(tmp_path / "site.tif", tiffinfo=sound | tags)
    with pytest.raises(InputError, match=r"where it lies|coordinate system|no possible size"):
        check_pictures(staged_config(tmp_path, {"plan": {"image": "site.tif"}}).site)


def test_a_png_with_a_short_header_is_refused_in_words(tmp_path):
    Image.new("RGB", (4, 4)).save(path := tmp_path / "site.png")
    path.write_bytes(path.read_bytes().replace(b"\x0dIHDR", b"\x05IHDR"))
    with pytest.raises(InputError, match="cannot be read"):
        check_pictures(staged_config(tmp_path, {"plan": {"image": "site.png"}}).site)
