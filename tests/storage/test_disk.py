import errno
import fcntl

import pytest

import bayes_lookahead as bl
from tests.support import SQUARE, bowl


def failing(code):
    def fail(*_):
        raise OSError(code, errno.errorcode[code])

    return fail


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EDQUOT, errno.EIO])
def test_a_sync_that_fails_is_an_error(code, tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", failing(code))
    with pytest.raises(bl.CheckpointError, match=errno.errorcode[code]):
        bl.minimize(bowl, SQUARE, 20, checkpoint=tmp_path / "run")
    monkeypatch.undo()
    assert bl.minimize(bowl, SQUARE, 20, checkpoint=tmp_path / "run").success


def test_a_file_system_without_sync_or_locks_works(tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", failing(errno.EINVAL))
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="has no locks"):
        patch.setattr(fcntl, "flock", failing(errno.ENOLCK))
        r = bl.minimize(bowl, SQUARE, 20, checkpoint=tmp_path / "run")
    assert bl.load(r.save(tmp_path / "run.nc")).nfev == 20
