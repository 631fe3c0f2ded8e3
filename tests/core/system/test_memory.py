import psutil
import pytest

from climvar.core.system import memory


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/jobs/step\n", {"jobs/memory.max": "2000000", "jobs/step/memory.max": "max"}, 2e6),
        ("0::/\n", {"memory.max": "3000000"}, 3e6),
        ("5:cpu:/x\n4:memory:/docker/abc\n", {"memory/memory.limit_in_bytes": "1000000"}, 1e6),
        ("0::/\n", {"memory.max": "max"}, psutil.virtual_memory().total),
    ],
)
def test_the_limit_follows_the_machine_or_its_container(own, files, expected, tmp_path, monkeypatch):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.delenv("CLIMVAR_MEMORY_GB", raising=False)
    assert 0.8 * expected < memory.limit_bytes() < expected
    monkeypatch.setenv("CLIMVAR_MEMORY_GB", "500")
    assert memory.limit_bytes() == 500e9
