import errno
import re
from pathlib import Path

import pytest

from rsjax import Model, Shocks, TermStructure

MODEL = Model([[-6, 6], [9, -9]], [0.1, 0.05], [0.8, 0.3])
FULL = MODEL.replace(dividend_yield=1 / 30, jumps=[[0, -0.1], [0.05, 0]], dividends=[(0.25, 1.58)])
PIECES = TermStructure(["2025-02-03", "2025-06-20"], [0, -0.01], 1 / 300, [1.2, 0.9])
DATED = FULL.replace(date="2025-01-17", dividends=[("2025-03-14", 1.58)], term_structure=PIECES)
TOML = "# Modèle\ngenerator = [[-6, 6], [9, -9]]\nrate = [0.1, 0.05]\nvolatility = [0.8, 0.3]\n"
JSON = '{"generator": [[-6, 6], [9, -9]], "rate": [0.1, 0.05], "volatility": [0.8, 0.3]}'


def load(folder, data, name="model.toml"):
    (folder / name).write_bytes(data)
    return Model.load(folder / name)


@pytest.mark.parametrize("name", ["model.toml", "model.JSON"])
@pytest.mark.parametrize(
    ("model", "version"),
    [
        (FULL, 1),
        (DATED, 2),
        (DATED.at("2025-02-10"), 2),
        (FULL.replace(date="2025-01-17"), 2),
        (FULL.replace(term_structure=TermStructure([0.1, 1 / 3], volatility_scale=[2, 1])), 2),
        (DATED.replace(shocks=Shocks([0.2, 1 / 3], -0.12, 0)), 3),
        (MODEL.replace(probabilities=[1 / 3, 2 / 3]), 3),
    ],
)
def test_a_saved_model_comes_back_exactly(tmp_path, name, model, version):
    model.save(tmp_path / name)
    assert Model.load(tmp_path / name) == model
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert re.search(rf"format_version\W+{version}\b", (tmp_path / name).read_text())


def test_a_file_is_laid_out_as_a_person_types_it(tmp_path):
    DATED.save(tmp_path / "model.toml")
    lines = (tmp_path / "model.toml").read_text().splitlines()
    assert {"  [-6.0, 6.0],", "  [2025-03-14, 1.58]", "times = [2025-02-03, 2025-06-20]"} <= set(lines)


@pytest.mark.parametrize("text", [TOML, JSON], ids=["toml", "json"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_files_as_people_save_them(tmp_path, text, encoding):
    assert load(tmp_path, text.upper().replace("\n", "\r\n").encode(encoding)) == MODEL


@pytest.mark.parametrize(
    "text",
    [
        TOML.replace("0.8", '"80%"'),
        TOML.replace(" ", "\xa0"),
        f"```toml\n{TOML}```\n",
        TOML + "Dividend-Yield=0",
    ],
)
def test_files_as_people_type_them(tmp_path, text):
    assert load(tmp_path, text.encode()) == MODEL


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TOML + "dividend_yeild = 0.01", "unknown key 'dividend_yeild'; did you mean dividend_yield"),
        (TOML + "Rate = 0.2", "'rate' is given twice"),
        (JSON.replace("{", '{"rate": 0, '), "'rate' is given twice"),
        (TOML + "[shocks]\nintensity = 1\nmean = 0", "shocks has no deviation"),
        (TOML + "probabilities = [0.5, 0.6]", "probabilities sum to 1.1"),
        (TOML + "format_version = 4", "upgrade rsjax"),
        (TOML.replace("0.8", "80"), "for 80%, write 0.8"),
        (TOML.replace("rate =", "rate:"), "not valid TOML"),
        (TOML + "[term_structure]\ntimes = [1]\nscale = 2", "unknown key of term_structure 'scale'"),
        (TOML + "[term_structure]\nrate_shift = 0.01", "has no times"),
        (TOML + "dividends = [[2025-03-14, 1]]", "today's is unknown"),
        ("rate = 0.05", "'generator' is missing"),
        (JSON[:-1], "not valid JSON"),
    ],
)
def test_a_bad_file_is_named(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"model.toml: .*{re.escape(message)}"):
        load(tmp_path, text.encode())


def test_a_save_that_fails_halfway_keeps_the_old_file(tmp_path, monkeypatch):
    MODEL.save(tmp_path / "model.toml")

    def fill_the_disk(path, text, **_):
        path.write_bytes(text[:40].encode())
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_text", fill_the_disk)
    with pytest.raises(OSError, match="No space left"):
        FULL.save(tmp_path / "model.toml")
    assert Model.load(tmp_path / "model.toml") == MODEL
    assert [path.name for path in tmp_path.iterdir()] == ["model.toml"]


def test_a_name_of_no_known_format_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"\.toml or \.json"):
        MODEL.save(tmp_path / "model.txt")
