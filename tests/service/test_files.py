import gzip

import pytest

from epochwatch.errors import InputError
from epochwatch.service.recorded.files import MEBIBYTE, read_file


def test_gzip_is_known_by_content_not_by_name(tmp_path):
    (tmp_path / "packed.csv").write_bytes(gzip.compress(b"one") + gzip.compress(b"two"))
    (tmp_path / "plain.gz").write_bytes(b"three")
    assert [read_file(tmp_path / name) for name in ("packed.csv", "plain.gz")] == [b"onetwo", b"three"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: bytes(MEBIBYTE + 1), "the file is larger than the limit of 1 MiB"),
        (lambda: gzip.compress(bytes(MEBIBYTE + 1)), "unpacked, the file is larger"),
        (lambda: gzip.compress(b"some rows")[:-6], "the gzip file is cut short"),
        (lambda: gzip.compress(b"some rows")[:-8] + bytes(8), "the gzip file is damaged"),
    ],
)
def test_a_file_too_large_or_damaged_is_refused(tmp_path, content, message):
    (tmp_path / "f").write_bytes(content())
    with pytest.raises(InputError, match=message):
        read_file(tmp_path / "f", MEBIBYTE)


def test_a_folder_or_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="this is a folder"):
        read_file(tmp_path)
    with pytest.raises(InputError, match="absent: cannot be read: No such file"):
        read_file(tmp_path / "absent")
