"""scripts/check-layout passes this tree, and fails small ones that break its rules."""

import json

import pytest

from harness.programs import BUILD, CHECKOUT, run

CHECK = CHECKOUT / "scripts" / "check-layout"


def function(name, calls="elsewhere"):
    return f"void {calls}(void);\nvoid {name}(void) {{ {calls}(); }}\n"


def findings(top, files, status):
    """Builds those files, and returns what the check says of them."""
    for name, text in files.items():
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_text(text)
    database = [{"directory": str(top), "file": str(top / name),
                 "command": f"cc -I{top}/include -I{top}/src -o {name}.o -c {name}"}
                for name in files if name.endswith(".c")]
    for entry in database:
        run(*entry["command"].split(), cwd=top)
    (top / "compile_commands.json").write_text(json.dumps(database))
    return run(CHECK, top, "--top", top, status=status).stdout.splitlines()


def test_this_tree_is_in_order():
    assert run(CHECK, BUILD).stdout == ""


@pytest.mark.parametrize("last_calls, expected", [
    ("elsewhere", []),
    ("a", ["src/base/a.c: a cycle: it uses b in src/base/b.c, which uses c in src/base/c.c, "
           "which uses a in src/base/a.c"])])
def test_calls_may_not_come_back(tmp_path, last_calls, expected):
    files = {"src/base/a.c": function("a", "b"), "src/base/b.c": function("b", "c"),
             "src/base/c.c": function("c", last_calls)}
    assert findings(tmp_path, files, len(expected)) == expected


@pytest.mark.parametrize("header", ["stirvault/api.h", "stirvault/types.h", "wire/private.h"])
@pytest.mark.parametrize("directory, allowed", [
    ("src/base", False), ("src/confine", False), ("src/wire", True), ("src/cli", True)])
def test_header_is_for_its_own_directory_and_the_rows_below(tmp_path, header, directory, allowed):
    files = {"src/wire/frame.c": function("frame"), "src/wire/private.h": "",
             "include/stirvault/api.h": "void frame(void);\n",
             "include/stirvault/types.h": '#include "stirvault/api.h"\n',
             f"{directory}/user.c": f'#include "{header}"\n'}
    said = findings(tmp_path, files, 0 if allowed else 1)
    assert len(said) == (not allowed)
    assert all(line.startswith(f"{directory}/user.c: includes") and header in line for line in said)


def test_new_directory_needs_a_row(tmp_path):
    assert findings(tmp_path, {"src/new/a.c": function("a")}, 1) == ["src/new: has no row in ORDER"]
