import pytest

from wind_assets.reading.text import is_cut


@pytest.mark.parametrize(
    ("last", "earlier", "expected"),
    [
        ("3", ["305.0", "310.2"], True),
        ("31", ["305", "310"], True),
        ("3", ["4.5"] * 12, True),
        ("-", ["-3.2", "-2.9"], True),
        ("2024-01-13 0", ["2024-01-13 01:00"], True),
        ("312.", ["305.0", "310.2"], False),
        ("312.5", ["305.0", "310.2"], False),
        ("90", ["100.5", "120.3"], False),
        ("90", ["100", "120"], False),
        ("0", ["305.0"] * 12, False),
        ("-", ["-", "3"], False),
        ("", ["305.0"], False),
        ("ok", ["fault"], False),
    ],
)
def test_a_cut_cell_is_told_from_a_whole_one(last, earlier, expected):
    assert is_cut(last, earlier) == expected
