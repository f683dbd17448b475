"""That an installation compiles once."""

import os
import shutil
import subprocess
import sys

from bidsapp.surfaces import compiled
from bidsapp.surfaces.icosphere import icosphere
from bidsapp.surfaces.rings import Rings

SCRIPT = """
import os
os.access = lambda path, mode: False  # root may write anywhere
from bidsapp.surfaces import compiled, icosphere, rings
assert rings.Rings.of(icosphere.icosphere(0)).starts[-1] == 60
print(len(rings._sorted_corners.stats.cache_misses), compiled.cache_folder())
"""


def test_a_read_only_installation_uses_its_own_loops_or_else_the_users_cache(tmp_path):
    Rings.of(icosphere(0))
    ignored = shutil.ignore_patterns("data", "__pycache__")
    package = shutil.copytree(compiled.PACKAGE.parent, tmp_path / "bidsapp", ignore=ignored)

    def run(cache):
        env = os.environ | {"XDG_CACHE_HOME": str(cache)}
        said = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=env)
        return said.decode().split()

    name = compiled.cache_folder().name
    assert run("/dev/null/nowhere")[0] == "1"
    users = str(tmp_path / "cache" / "anatseg" / name)
    assert [run(tmp_path / "cache") for _ in range(2)] == [["1", users], ["0", users]]
    own = shutil.copytree(compiled.cache_folder(), package / "surfaces" / "__pycache__" / name)
    assert run(tmp_path / "other") == ["0", str(own)]
