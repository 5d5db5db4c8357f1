import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Annotated

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dynastruct_core
from dynastruct_core.kernels import bits, compilers, growable, hashing
from dynastruct_core.kernels.intrinsics import load_word
from dynastruct_core.kernels.jit import (
    Int64s,
    OneRecord,
    ReadBytes,
    direct,
    kernel,
    new_record,
    one_of,
    record_type,
)
from dynastruct_core.kernels.numba_private import TESTED_RELEASES, targets


def run_python(code, **env):
    result = subprocess.run(
        [sys.executable, "-c", code], env={**os.environ, **env}, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result


@kernel
def siphash_with_no_key(data: ReadBytes) -> int:
    return hashing.siphash(0, 0, data, 0, len(data))


@kernel
def word_at(data: ReadBytes, index: int) -> int:
    return load_word(data, index)


@kernel
def move_bits(words: Int64s, to: int, start: int, count: int) -> None:
    if to > start:
        bits.move_bits_up(words, to, start, count)
    else:
        bits.copy_bits(words, to, words, start, count)


@pytest.mark.skipif(sys.hash_info.algorithm != "siphash13", reason="this Python hashes bytes another way")
def test_siphash_agrees_with_python_s_own():
    expected = run_python("print([hash(bytes(range(n))) for n in range(1, 40)])", PYTHONHASHSEED="0").stdout
    assert f"{[siphash_with_no_key(np.arange(n, dtype=np.uint8)) for n in range(1, 40)]}\n" == expected


@given(st.binary(min_size=88, max_size=88), st.integers(0, 300), st.integers(0, 300), st.integers(0, 300))
def test_bits_move_as_they_do_in_a_python_integer(content, to, start, count):
    number, words, mask = (
        int.from_bytes(content, "little"),
        np.frombuffer(content, np.int64).copy(),
        (1 << count) - 1,
    )
    move_bits(words, to, start, count)
    assert (
        int.from_bytes(words.tobytes(), "little") == number & ~(mask << to) | (number >> start & mask) << to
    )


@pytest.mark.parametrize("index", [-1, 9])
def test_the_tests_run_with_bounds_checks(index):
    with pytest.raises(IndexError):
        word_at(np.zeros(16, np.uint8), index)


def test_no_argument_can_cause_a_second_compile():
    assert word_at(np.ones(8, np.uint8), 0) == word_at(np.frombuffer(b"\1" * 8, np.uint8), np.int32(0))
    with pytest.raises(TypeError, match="No matching definition"):
        word_at(np.ones(8, np.int16), 0)


def test_the_kernels_under_a_structure_are_all_that_it_runs_and_load_without_the_compiler(compiled):
    code = """
import sys
import dynastruct
from dynastruct_core.engine.local import warm_up
from dynastruct_core.kernels import jit
from tests.support.workloads import ALL_WORKLOADS
called, call = set(), jit.Kernel.__call__
jit.Kernel.__call__ = lambda kernel, *arguments: called.add(kernel) or call(kernel, *arguments)
jit.direct = lambda kernel: kernel
db = dynastruct.open()
for name, workload in ALL_WORKLOADS.items():
    called.clear()
    workload.answers(workload.run(handle := workload.create(db, name), 1, 60))
    module = warm_up._module(handle._kind, handle._config)
    assert module.__name__ in warm_up.MODULES
    assert called and called <= set(jit.kernels_under(module)), name
assert all(each.compile() and each.was_cached for each in jit.declared if each.stored())
assert "numba.np.linalg" not in sys.modules
"""
    run_python(code, PYTHONPATH=str(Path(__file__).parents[2]))


CLOSURES = """
import sys
from dynastruct_core.kernels.jit import kernel

def giving(number):
    @kernel
    def answer() -> int:
        return number
    return answer

print([giving(int(each))() for each in sys.argv[1:]])
"""


def test_closures_of_one_name_from_two_processes_stay_apart(tmp_path):
    (program := tmp_path / "closures.py").write_text(CLOSURES)
    env = os.environ | {"DYNASTRUCT_CACHE_DIR": str(tmp_path)}
    for numbers in ([1], [2], [1, 2]):
        printed = subprocess.check_output([sys.executable, program, *map(str, numbers)], env=env, text=True)
        assert printed == f"{numbers}\n"


CALL_A_KERNEL = """
import numpy as np
from dynastruct_core.kernels import hashing
from dynastruct_core.kernels.jit import ReadBytes, kernel

@kernel
def first() -> None:
    pass

@kernel
def digest(data: ReadBytes) -> int:
    return hashing.siphash(0, 0, data, 0, len(data))

first()
print(digest(np.ones(1, np.uint8)), int(digest.was_cached))
"""


def test_a_change_in_a_callee_s_file_is_not_hidden_by_the_cache(tmp_path):
    shutil.copytree(Path(dynastruct_core.__file__).parent, tmp_path / "dynastruct_core")
    env = {"PYTHONPATH": str(tmp_path), "DYNASTRUCT_CACHE_DIR": str(tmp_path / "cache")}
    cold, warm = (run_python(CALL_A_KERNEL, **env).stdout.split() for _ in range(2))
    assert (warm[0], cold[1], warm[1]) == (cold[0], "0", "1")
    callee = tmp_path / "dynastruct_core/kernels/hashing.py"
    callee.write_text(callee.read_text().replace("return v0 ^ v1 ^ v2 ^ v3", "return 42"))
    assert run_python(CALL_A_KERNEL, **env).stdout.split() == ["42", "0"]


def test_a_portable_cache_serves_another_processor_and_a_damaged_one_mends_itself(tmp_path):
    env = {"DYNASTRUCT_CACHE_DIR": str(tmp_path)}
    cold = run_python(CALL_A_KERNEL, **env, **compilers.PORTABLE)
    answer = cold.stdout.split()[0]
    assert cold.stderr.count("is compiling kernels") == 1
    if len(targets()) > 1:
        assert run_python(CALL_A_KERNEL, **env).stdout.split() == [answer, "1"]
    for file in tmp_path.glob("*/*"):
        os.truncate(file, file.stat().st_size // 2)
    assert [run_python(CALL_A_KERNEL, **env).stdout.split() for _ in range(2)] == [
        [answer, "0"],
        [answer, "1"],
    ]


def test_with_nowhere_to_cache_kernels_still_run_and_warn_once(tmp_path):
    (tmp_path / "file").touch()
    result = run_python(CALL_A_KERNEL, DYNASTRUCT_CACHE_DIR=str(tmp_path / "file/cache"))
    assert result.stderr.count("Cannot cache kernels") == 1


@pytest.mark.parametrize("can_remap", [growable.CAN_REMAP, False], ids=["native", "portable"])
@pytest.mark.parametrize("hold_a_view", [False, True])
def test_a_growable_array_keeps_its_content_and_adds_zeros(monkeypatch, can_remap, hold_a_view):
    monkeypatch.setattr(growable, "CAN_REMAP", can_remap)
    array, model, views = growable.Growable(np.int32), np.zeros(0, np.int32), []
    for length in (10, 100_001, 300_000, 70_003, 70_100, 500_000, 5, 0, 90_000):
        views += [array.array[:1]] * hold_a_view
        array.resize(length)
        assert np.array_equal(array.array, np.pad(model[:length], (0, max(0, length - len(model)))))
        array.array[:] = model = np.arange(1, length + 1, dtype=np.int32)


PROGRAM = """
import numpy as np
from dynastruct_core.kernels.jit import kernel
{importing}

@kernel
def answer() -> int:
    return {call}

print(answer(), answer.was_cached)
"""


@pytest.mark.parametrize(
    ("importing", "call"),
    [("import parts.inner", "parts.inner.part()"), ("from parts import part", "part()")],
    ids=["import", "relative, through __init__"],
)
def test_a_changed_constant_is_noticed_however_it_was_imported(tmp_path, importing, call):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/__init__.py").write_text("from .inner import part\n")
    (tmp_path / "parts/inner.py").write_text(
        "from dynastruct_core.kernels.jit import jit\nfrom . import sizes\npart = jit(lambda: sizes.SIZE)\n"
    )

    def run(sizes):
        (tmp_path / "parts/sizes.py").write_text(sizes)
        env = {"PYTHONPATH": str(tmp_path), "DYNASTRUCT_CACHE_DIR": str(tmp_path / "cache")}
        return run_python(PROGRAM.format(importing=importing, call=call), **env).stdout.split()

    assert run("SIZE = 1") == ["1", "False"]
    assert run("SIZE = 1  # A comment.") == ["1", "True"]
    assert run("SIZE = 22") == ["22", "False"]


def test_a_release_of_numba_that_was_not_tested_is_named():
    code = "import numba; numba.__version__ = '0.99.0'; import dynastruct_core.kernels.jit"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "and 0.99.0 is installed" in result.stderr


def test_numba_is_capped_to_the_tested_releases_and_its_private_names_are_in_one_module():
    root = Path(__file__).parents[2]
    lowest, (major, minor) = TESTED_RELEASES[0], TESTED_RELEASES[-1].split(".")
    assert f'"numba>={lowest},<{major}.{int(minor) + 1}"' in (root / "pyproject.toml").read_text()
    users = [path.name for path in (root / "core").rglob("*.py") if "numba.core" in path.read_text()]
    assert users == ["numba_private.py"]


COUNTERS = record_type(calls=np.int32, total=np.int64)


@kernel
def count(counters: Annotated[OneRecord, one_of(COUNTERS)], amount: int) -> None:
    counters.calls += 1
    counters.total += amount


def test_a_kernel_changes_a_record_in_place():
    counters = new_record(COUNTERS)
    count(counters, 1 << 40)
    direct(count)(counters, 2)
    assert counters.item() == (2, (1 << 40) + 2)
