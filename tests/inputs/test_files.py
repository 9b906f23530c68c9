import io
import os
import stat

import pytest

from rsjax.inputs.files import read_bytes, read_text, replacing


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, ending):
    (tmp_path / "file").write_bytes(f"Mär;5 €{ending}b{ending}".encode(encoding))
    assert read_text(tmp_path / "file") == "Mär;5 €\nb\n"


def test_a_replaced_file_keeps_its_permissions_and_its_links(tmp_path):
    target, link = tmp_path / "model.toml", tmp_path / "latest.toml"
    target.write_text("old")
    target.chmod(0o600)
    link.symlink_to(target)
    with replacing(link) as scratch:
        scratch.write_text("new")
        assert target.read_text() == "old"
    assert link.is_symlink() and target.read_text() == "new" and stat.S_IMODE(target.stat().st_mode) == 0o600


def test_a_file_and_a_pipe_are_read_up_to_the_limit(tmp_path, monkeypatch):
    data = b"x" * 2_000_000
    (tmp_path / "file").write_bytes(data)
    for path in (tmp_path / "file", "-"):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
        assert read_bytes(path, limit=len(data)) == data
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
        with pytest.raises(ValueError, match="more than the limit of 2 MB"):
            read_text(path, limit=len(data) - 1)


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot sync a folder")
def test_a_file_is_on_disk_before_it_replaces_another_and_its_name_after(tmp_path, monkeypatch):
    target, synced = tmp_path / "model.toml", []
    target.write_text("old")
    monkeypatch.setattr(os, "fsync", lambda file: synced.append((os.fstat(file).st_ino, target.read_text())))
    with replacing(target) as scratch:
        scratch.write_text("new")
    assert synced == [(target.stat().st_ino, "old"), (tmp_path.stat().st_ino, "new")]
