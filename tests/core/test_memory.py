"""The limit on this process's memory."""

import pytest

from sklearn_pjbd._core import memory


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("4:memory:/slurm/job", "memory/slurm/job/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_the_process_s_own_cgroup(line, limit, tmp_path, monkeypatch):
    (tmp_path / limit).parent.mkdir(parents=True)
    for name, text in [
        (limit, "1000000\n"),
        ("memory.max", "max\n"),
        ("cgroup", f"3:cpu:/\n{line}\n"),
    ]:
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.memory_limit() == 1_000_000
