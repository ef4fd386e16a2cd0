import re
import subprocess
import sys

import pytest
from helpers import cli

import parakin
from parakin.support import shipped


@pytest.mark.parametrize("name", shipped.cases())
def test_the_printed_file_is_the_same_case_and_explains_every_key(name, tmp_path, capsys):
    assert cli("case", name.upper()) == 0
    text, path, expected = capsys.readouterr().out, tmp_path / "case.toml", parakin.load_case(name)
    path.write_text(text)
    assert parakin.load_case(path).as_tables() == expected.as_tables()
    tables = expected.filled_tables()
    for table in [*tables.pop("species", {}).values(), *tables.values()]:
        for key in table:
            assert re.search(rf"^(# )?{key} = .+  # \S", text, re.MULTILINE), key
    path.write_text(re.sub(r"^# (\w+ = )", r"\1", text, flags=re.MULTILINE))
    assert parakin.load_case(path).time.step == (expected.time.step or 0.01)


def test_an_edited_choice_takes_its_own_defaults(tmp_path):
    text = parakin.case_text("ring").replace('type = "ring"', 'type = "shell"').replace("# step = 0.01", "step = 0.01")
    (tmp_path / "case.toml").write_text(text.replace('method = "adaptive"', 'method = "euler"'))
    edited = parakin.load_case(tmp_path / "case.toml")
    assert (edited.initial.thickness, edited.filled_scheme.mobility_cap) == (0.25, 0)


def test_no_name_or_a_wrong_one_lists_the_names(capsys):
    assert cli("case") == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(shipped.cases())
    assert cli("case", "gm") == 2
    assert ", ".join(shipped.cases()) in capsys.readouterr().err


def test_it_starts_no_mpi():
    probe = (
        "import sys; from parakin.cli.main import main; sys.exit(main(['case', 'rm']) or 'mpi4py.MPI' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", probe], check=True, capture_output=True)
