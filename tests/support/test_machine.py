"""The memory that a control group has left."""

import pytest

from parakin.support.machine import available_memory


@pytest.mark.parametrize(
    ("line", "mount", "limit", "usage", "prefix", "unlimited"),
    [
        ("0::/job/step", "", "memory.max", "memory.current", "", "max"),
        ("4:memory:/job/step", "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_", 2**63 - 4096),
    ],
)
def test_what_a_group_uses_is_not_free_but_its_cache_is(line, mount, limit, usage, prefix, unlimited, tmp_path):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"3:cpu:/other\n{line}\n")
    for group, most in (("job/step", unlimited), ("job", 1000), ("other", 1)):
        (folder := tmp_path / "sys/fs/cgroup" / mount / group).mkdir(parents=True, exist_ok=True)
        (folder / limit).write_text(f"{most}\n")
        (folder / usage).write_text("700\n")
        (folder / "memory.stat").write_text(f"anon 400\n{prefix}active_file 100\n{prefix}inactive_file 200\n")
    assert available_memory(tmp_path) == 600
