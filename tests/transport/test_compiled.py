import importlib
import sys
from pathlib import Path

import pytest

KERNEL = """
from clearwell.transport.compiled import inlined, kernel
from edited import tuning
from edited.tuning import SCALE

@inlined
def _step(x):
    return {scale} * x

@kernel
def scaled(x):
    return _step(x)
"""


@pytest.mark.parametrize("scale", ["SCALE", "tuning.SCALE"])
def test_a_cached_kernel_follows_an_edit_to_a_tuning_value(scale, tmp_path, monkeypatch):
    (tmp_path / "edited").mkdir()
    (tmp_path / "edited/kernels.py").write_text(KERNEL.format(scale=scale))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run_with(value):
        (tmp_path / "edited/tuning.py").write_text(f"SCALE = {value}")
        importlib.invalidate_caches()
        scaled = importlib.import_module("edited.kernels").scaled
        result = scaled(10), bool(scaled.stats.cache_hits)
        for name in ("edited", "edited.kernels", "edited.tuning"):
            del sys.modules[name]
        return result

    assert [run_with(value) for value in (2, 2, 3)] == [(20, False), (20, True), (30, False)]


@pytest.mark.parametrize("damage", [lambda data: data.replace(b"Before", b"Absent"), lambda data: data[:-20]])
def test_a_cache_that_cannot_be_read_is_compiled_afresh(damage, tmp_path, monkeypatch):
    (tmp_path / "upgraded.py").write_text(
        "from collections import namedtuple\n"
        "from clearwell.transport.compiled import kernel\n"
        "Before = namedtuple('Before', 'x')\n"
        "@kernel\ndef doubled(pair):\n    return 2 * pair.x\n"
    )
    monkeypatch.syspath_prepend(tmp_path)

    def run():
        module = importlib.import_module("upgraded")
        result = module.doubled(module.Before(3)), bool(module.doubled.stats.cache_hits)
        del sys.modules["upgraded"]
        return result, Path(module.doubled.stats.cache_path)

    (index,) = run()[1].glob("*.nbi")
    index.write_bytes(damage(index.read_bytes()))
    assert [run()[0] for _ in range(2)] == [(6, False), (6, True)]
