import json
import shlex
from typing import NamedTuple

import pytest

from fp_rates.cli import main


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def results(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)["results"]


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    """Run a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FP_RATES_DEBUG", raising=False)
    return lambda line: Run(main(shlex.split(line)), *capfd.readouterr())
