import errno
import fcntl
import os

import pytest

import bayes_lookahead as bl
from tests.support import SQUARE, Counted, bowl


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
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="flock not supported"):
        patch.setattr(fcntl, "flock", failing(errno.ENOSYS))
        r = bl.minimize(bowl, SQUARE, 20, checkpoint=tmp_path / "run")
    assert bl.load(r.save(tmp_path / "run.nc")).nfev == 20


def test_a_lock_that_fails_stops_the_run_before_an_evaluation(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", failing(errno.ENOLCK))
    with pytest.raises(bl.CheckpointError, match=r"Cannot open the checkpoint.*ENOLCK"):
        bl.minimize(Counted(stop_at=0), SQUARE, 20, checkpoint=tmp_path / "run")


def test_a_run_whose_lock_cannot_be_tested_is_still_shown(cli, monkeypatch):
    bl.minimize(bowl, SQUARE, 5, checkpoint="theirs/checkpoint.jsonl")
    monkeypatch.setattr(fcntl, "flock", failing(errno.EROFS))
    shown = cli("status theirs --json")
    assert shown.data["nfev"] == 5
    assert "may still be going" in shown.err


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_a_lock_left_by_another_host_says_how_to_go_on(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", failing(errno.ENOSYS))
    (tmp_path / "run.lock").write_text("4321\nanother-host\n")
    with pytest.raises(bl.CheckpointError, match=r"delete .*run\.lock"):
        bl.minimize(bowl, SQUARE, 5, checkpoint=tmp_path / "run")
    (tmp_path / "run.lock").unlink()
    assert bl.minimize(bowl, SQUARE, 5, checkpoint=tmp_path / "run").success


def test_writing_keeps_a_link_and_a_mode_and_syncs_the_folder(tmp_path, monkeypatch):
    real, link, synced = tmp_path / "real.csv", tmp_path / "link.csv", []
    real.touch(0o600)
    link.symlink_to(real)
    monkeypatch.setattr("os.fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    bl.minimize(bowl, SQUARE, 5).to_csv(link)
    assert link.is_symlink()
    assert (real.stat().st_mode & 0o777, len(real.read_text().splitlines())) == (0o600, 6)
    assert synced == [real.stat().st_ino, tmp_path.stat().st_ino]


@pytest.mark.filterwarnings("ignore")
def test_without_locks_a_live_run_is_seen_and_not_overwritten(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(fcntl, "flock", failing(errno.ENOSYS))
    with bl.Optimizer(SQUARE, 9, checkpoint="live/checkpoint.jsonl") as optimizer:
        optimizer.tell(optimizer.ask(1), [1.0])
        assert cli("status live --json").data["state"] == "running"
        assert "in use" in cli("run h1 --budget 5 --out live --overwrite").err
        assert not list(tmp_path.glob("live/checkpoint.1*"))
    assert cli("status live --json").data["state"] == "stopped"
