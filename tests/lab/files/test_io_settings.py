"""Parameter files and --set."""

import pytest
from io_support import saved

from spinlib import InputError, SpinlibWarning
from spinlib.lab.files.config import read_settings

EXPECTED = {"b1_mT": 0.05, "pixels": 64, "model": "bloch", "seed": 3}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        '# 4 °C\nb1_mT = 0.05\npixels = 64\nmodel = "bloch"\nseed = 3\n',
        "B1_MT=0,05 # weak\r\n\r\nPixels = 64.0\r\nmodel = Bloch\r\nSEED = 3",
        'seed = 3\n[experiment]\nb1_mT = .05\npixels = "64"\nmodel = “bloch”\n',
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    settings = read_settings(saved(tmp_path, "p.toml", text, encoding), [])
    assert settings == EXPECTED
    assert type(settings["pixels"]) is int


def test_assignments_override_the_file_and_each_other(tmp_path):
    path = saved(tmp_path, "p.toml", "pixels = 32\nseed = 3\n")
    assignments = ["pixels=16", "pixels = 64", "b1_mt=5e-2", "model='bloch'"]
    assert read_settings(path, assignments) == EXPECTED
    assert read_settings(None, None) == {}
    assert read_settings(None, [f"seed={2**63 - 1}"]) == {"seed": 2**63 - 1}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("burst=1", "Did you mean 'burst_us'"),
        ("b1_mT=nan", "finite"),
        ("b1_mT=5 mT", "must be a number"),
        ("b1_mT=true", "must be a number"),
        ("b1_mT=[1, 2]", "must be a number"),
        ("t1_ms=-1", "positive"),
        ("pixels=1.5", "at least 2"),
        ("b_ext_mT=1,200", "ambiguous"),
        ("seed=-1", "seed"),
        ("b1_mT", "NAME=VALUE|line 1"),
    ],
)
def test_bad_values_either_way(tmp_path, line, cause):
    with pytest.raises(InputError, match=cause):
        read_settings(None, [line])
    with pytest.raises(InputError, match=f"p.toml: .*({cause})"):
        read_settings(saved(tmp_path, "p.toml", line + "\n"))


def test_twice_and_never(tmp_path):
    with pytest.raises(InputError, match="set twice"):
        read_settings(saved(tmp_path, "p.toml", "pixels = 8\n[a]\nPIXELS = 9\n"))
    with pytest.warns(SpinlibWarning, match="sets no parameter"):
        assert read_settings(saved(tmp_path, "p.toml", "")) == {}
