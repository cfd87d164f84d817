import os
from types import SimpleNamespace

import numba

from ergatic.runtime import kernels


def _twice(value):
    return 2 * value


def test_what_was_compiled_is_found_in_the_cache_and_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    first, second = (numba.njit(cache=True)(_twice) for _ in range(2))
    module = SimpleNamespace(cached=second, uncached=numba.njit(lambda: 1))
    monkeypatch.setattr(kernels, "sys", SimpleNamespace(modules={"ergatic.sample": module}))
    assert kernels.uncompiled_kernels() == {f"{__name__}._twice"}
    first(1.5)
    assert kernels.uncompiled_kernels() == set()
    kernels.load_kernels()
    assert (second.signatures, second.stats.cache_misses) == (first.signatures, {})


def test_the_cache_moves_to_the_data_directory_only_from_a_read_only_install(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    for is_writable, expected in ((True, {}), (False, {"NUMBA_CACHE_DIR": str(tmp_path / "numba")})):
        monkeypatch.setattr(os, "access", lambda *_, answer=is_writable: answer)
        kernels.place_kernel_cache(tmp_path)
        assert os.environ == expected
