import json

import numpy as np
import pytest

from jaxcpd.cli import main
from tests.support import REFERENCE, reference_answer, reference_table

MIXED = str(REFERENCE / "esac_mixed.csv")


@pytest.fixture
def detect(capsys):
    def detect(*arguments, status=0):
        assert main(["detect", *map(str, arguments)]) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return detect


def test_csv_and_npy_give_hdcd_answer(detect, tmp_path):
    np.save(tmp_path / "x.npy", reference_table("esac_mixed"))
    for file in (MIXED, tmp_path / "x.npy"):
        printed = json.loads(detect(file, "--json", "--threshold", "paper", "--no-refine"))
        assert printed["change_points"] == reference_answer("esac_mixed")["change_points"]


def test_plot_is_written_but_never_over_a_file(detect, tmp_path):
    picture = tmp_path / "out.png"
    detect(MIXED, "--plot", picture)
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert "--force" in detect(MIXED, "--plot", picture, status=2)


def test_missing_file_is_a_message(detect, tmp_path):
    assert "No such file" in detect(tmp_path / "absent.csv", status=2)
