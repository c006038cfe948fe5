import shutil
import subprocess
import sys
from pathlib import Path

import fp_rates

CALLER = """\
from fp_rates.compiled import kernel
from fp_rates.inner import inner

@kernel
def outer():
    return inner()
"""


def test_a_cached_kernel_follows_a_change_in_one_that_it_calls(tmp_path):
    package = tmp_path / "fp_rates"
    package.mkdir()
    (package / "__init__.py").touch()
    shutil.copy(Path(fp_rates.__file__).with_name("compiled.py"), package)
    (package / "outer.py").write_text(CALLER)
    script = "from fp_rates.outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"

    def value_and_hits():
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True).split()

    inner = "from fp_rates.compiled import kernel\n@kernel\ndef inner():\n    return {}\n"
    (package / "inner.py").write_text(inner.format(1))
    assert [value_and_hits(), value_and_hits()] == [["1", "0"], ["1", "1"]]
    (package / "inner.py").write_text(inner.format(2))
    assert value_and_hits() == ["2", "0"]
