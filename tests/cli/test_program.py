"""`run`'s advice on a program that cannot be started. benchmarks/windows has Windows' cases."""

import re
import shlex

import pytest

STUDY = 'budget = 4\nprocedure = "equal"\n[options]\ninitial = 2\n[grid]\nn = [1, 2]\n'
PYTHON, SHELL = "import sys; print(sys.argv[1])\n", "echo $1\n"


@pytest.mark.parametrize(
    ("program", "content", "mode"),
    [
        ("model.py", PYTHON, 0o644),
        ("model.py", PYTHON, 0o755),
        ("./model.py", PYTHON, 0o755),
        ("my model.sh", SHELL, 0o755),
        ("model", "#!/bin/sh\n" + SHELL, 0o755),
        ("model", "#!/bin/sh\n" + SHELL, 0o644),
    ],
)
def test_following_the_advice_starts_the_program(program, content, mode, cli, write, tmp_path):
    write("s.toml", STUDY)
    (path := tmp_path / write(program, content)).chmod(mode)
    refusal = cli("run", "s.toml", "--", program, "{n}", status=1).err
    assert not (tmp_path / "simselect.db").exists()
    if "chmod +x" in refusal:
        path.chmod(0o755)
    advised = re.search(r"(?:first: `|[Ww]rite )(.*?)`?\.$", refusal)[1]
    result = cli("run", "s.toml", "--json", "--", *shlex.split(advised), "{n}").json
    assert [design["sample_mean"] for design in result["designs"]] == [1, 2]
