"""The compilation cache, in processes of their own, whose cache folder is a scratch one."""

import os
import shlex
import shutil
import subprocess
import sys

import pytest

from rsjax.runtime import cache
from tests.cli.running import EXAMPLE

# It builds a model, which compiles small programs, and is then refused before any solve.
QUICK = f"price --model {EXAMPLE} --put --strike 9 --maturity 1 --spot -1"
REFUSAL = (2, "", "rsjax: error: spot is -1; give a finite price that is not negative\n")


def run(command, home, **environment):
    plain = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    done = subprocess.run(
        [sys.executable, "-m", "rsjax", *shlex.split(command)],
        env=plain | {"XDG_CACHE_HOME": str(home)} | environment,
        capture_output=True,
        text=True,
    )
    return done.returncode, done.stdout, done.stderr


def entries(home):
    return {path: path.stat().st_size for path in home.glob("rsjax/*-cache")}


@pytest.mark.slow
def test_a_corrupt_cache_is_quietly_replaced(tmp_path):
    assert run(QUICK, tmp_path) == REFUSAL
    stored = entries(tmp_path)
    assert stored
    for path in stored:
        path.write_bytes(path.read_bytes()[:20])
    assert run(QUICK, tmp_path) == REFUSAL
    assert entries(tmp_path).keys() == stored.keys() and min(entries(tmp_path).values()) > 20


@pytest.mark.slow
def test_only_the_folder_in_use_is_repaired(tmp_path):
    named = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "named" / "rsjax")}
    assert run(QUICK, tmp_path, **named) == REFUSAL
    shutil.copytree(tmp_path / "named" / "rsjax", tmp_path / "rsjax")
    sound = entries(tmp_path)
    for path in entries(tmp_path / "named"):
        path.write_bytes(path.read_bytes()[:20])
    assert run(QUICK, tmp_path, **named) == REFUSAL
    assert entries(tmp_path) == sound and min(entries(tmp_path / "named").values()) > 20


def test_a_folder_that_others_can_write_is_not_used(tmp_path):
    (tmp_path / "rsjax").mkdir()
    (tmp_path / "rsjax").chmod(0o1777)
    code, _, error = run(QUICK, tmp_path / "home", JAX_COMPILATION_CACHE_DIR=str(tmp_path / "rsjax"))
    assert code == 2 and error.startswith("rsjax: warning: other users can write") and not entries(tmp_path)
    with pytest.raises(PermissionError, match="other users can write"):
        cache.enable_cache(tmp_path / "rsjax")


def test_who_counts_as_another_user(tmp_path, monkeypatch):
    entry = tmp_path / "one-cache"
    entry.touch()
    entry.chmod(0o666)
    tmp_path.chmod(0o700)
    assert cache._shared_part(tmp_path) is None
    tmp_path.chmod(0o775)
    monkeypatch.setattr(cache, "_own_group", lambda: tmp_path.stat().st_gid)
    assert cache._shared_part(tmp_path) == entry
    monkeypatch.setattr(cache, "_own_group", lambda: None)
    assert cache._shared_part(tmp_path) == tmp_path


def test_a_cache_that_cannot_be_written_is_harmless(tmp_path):
    (tmp_path / "file").touch()
    assert run(QUICK, tmp_path / "file") == REFUSAL


def test_the_oldest_entries_go_first(tmp_path, monkeypatch):
    for age, name in enumerate(["new-cache", "old-cache", "oldest-cache", "not-ours"]):
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, (1e9 - age, 1e9 - age))
    monkeypatch.setattr(cache, "_MOST_BYTES", 25)
    cache._trim(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["new-cache", "not-ours", "old-cache"]


@pytest.mark.benchmark
def test_jax_own_settings_move_the_cache_or_turn_it_off(tmp_path):
    (tmp_path / "file").touch()
    assert run(QUICK, tmp_path, JAX_ENABLE_COMPILATION_CACHE="false") == REFUSAL
    assert run(QUICK, tmp_path, JAX_COMPILATION_CACHE_DIR=str(tmp_path / "file" / "cache")) == REFUSAL
    assert run(QUICK, tmp_path, JAX_COMPILATION_CACHE_DIR=str(tmp_path / "mine")) == REFUSAL
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "mine"]


@pytest.mark.slow
def test_a_second_run_compiles_nothing_even_for_other_values(tmp_path):
    command = QUICK.replace("-1", "9")
    first = run(command, tmp_path)
    stored = entries(tmp_path)
    assert first[0] == 0 and run(command, tmp_path) == first
    assert run(command + " --volatility 0.5 0.2", tmp_path)[1] != first[1]
    assert entries(tmp_path) == stored


def test_a_program_can_name_its_own_folder(tmp_path):
    program = "import sys, jax, rsjax; jax.jit(abs)(1.0); rsjax.enable_cache(sys.argv[1]); jax.jit(abs)(1)"
    plain = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    subprocess.run([sys.executable, "-c", program, tmp_path / "new" / "rsjax"], env=plain, check=True)
    assert entries(tmp_path / "new")


def test_an_error_that_is_no_damage_is_shown_once_and_deletes_nothing(tmp_path, monkeypatch):
    (entry := tmp_path / "jit_f-123-cache").touch()
    os.utime(entry, (1e9, 1e9))
    monkeypatch.setattr(cache, "_folder_in_use", lambda: tmp_path)
    monkeypatch.setattr(cache, "_shown", set())
    start = "Error reading persistent compilation cache entry for 'jit_f': "
    lacking = start + "RuntimeError: Please install the `filelock` package"
    assert [cache.absorbs(lacking), cache.absorbs(lacking), entry.exists()] == [False, True, True]
    assert cache.absorbs(start + "error: Error -5 while decompressing data") and not entry.exists()
