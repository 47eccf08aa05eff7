import copy
import io
import pickle
from pathlib import Path

import numpy as np
import pytest

import bayes_lookahead as bl
from bayes_lookahead.storage import pickled
from tests.storage.pickled_runs import BOX, RUNS, TOLD, bowl

pytestmark = [pytest.mark.without_surrogate, pytest.mark.filterwarnings("ignore:.*by 0.3.0")]
SAMPLES = {
    (version, *key): sample
    for version in range(pickled.VERSION + 1)
    for path in [Path(__file__).parent / "stored" / f"optimizers-{version}.pickle"]
    for key, sample in pickle.loads(path.read_bytes()).items()
}


def told(optimizer):
    return [trial.x.tolist() for trial in optimizer._session.trials.finished()]


@pytest.mark.parametrize(("version", "kind", "count"), SAMPLES)
def test_a_stored_pickle_has_its_problem_and_evaluations_and_takes_its_pending_trials(
    version, kind, count
):
    data, facts = SAMPLES[version, kind, count]
    make, objective = RUNS[kind]
    optimizer, pending = pickle.loads(data)
    session = optimizer._session
    new = make()._session
    assert session.settings.describe() == new.settings.describe()
    assert session.settings.data() == new.settings.data()
    assert session.space.describe() == new.space.describe()
    assert np.array_equal(session.known.table, new.known.table)
    assert (session.budget, session.slots) == (new.budget, 3 * (kind == "asynchronous"))
    assert told(optimizer) == facts["x"]
    assert [trial.told.value for trial in session.trials.finished()] == facts["value"]
    if version or count == TOLD[0]:
        assert [(t.id, t.params) for t in optimizer.pending] == [(t.id, t.params) for t in pending]

    optimizer.tell(pending, [objective(trial) for trial in pending])
    later = optimizer.ask(1)
    assert later[0].id == count + len(pending)
    optimizer.tell(later, [objective(later[0])])
    points = [trial._x.tolist() for trial in pending + later]
    assert told(optimizer) == facts["x"] + points
    assert new.space.allows(np.array(points)).all()
    assert not optimizer._session.faults


def test_a_trial_whose_point_was_not_stored_is_never_taken_for_another():
    with pytest.warns(UserWarning, match=r"pending trials \[14\]"):
        optimizer, [old] = pickle.loads(SAMPLES[0, "known", 14][0])
    assert optimizer.pending == []
    [new] = optimizer.ask(1)
    assert new.id == 15
    optimizer = copy.deepcopy(optimizer)
    with pytest.raises(ValueError, match="Tell the Trial itself"):
        optimizer.tell(old.id, bowl(old))
    optimizer.tell(old, bowl(old))
    assert [trial.id for trial in optimizer.pending] == [new.id]
    optimizer.tell(new.id, bowl(new))
    while trials := optimizer.ask():
        optimizer.tell(trials, [bowl(trial) for trial in trials])
    assert told(optimizer)[14:16] == [old.x.tolist(), new.x.tolist()]
    r = pickle.loads(pickle.dumps(optimizer.result()))
    table = r.to_dataframe()
    assert r.nfev == 40
    assert np.allclose(table["value"], table["x0"] ** 2 + table["x1"] ** 2)


@pytest.mark.parametrize("count", [0, 12])
def test_pending_trials_keep_their_ids_if_the_search_now_goes_another_way(count):
    optimizer = bl.Optimizer(BOX, 40, rng=0)
    for _ in range(count):
        [trial] = optimizer.ask(1)
        optimizer.tell(trial, bowl(trial))
    pending = optimizer.ask()
    state = optimizer.__getstate__()
    state["records"][0]["settings"]["seed"] += 1
    optimizer = bl.Optimizer.__new__(bl.Optimizer)
    optimizer.__setstate__(state)
    assert optimizer.ask() == []
    optimizer.tell([trial.id for trial in pending], [bowl(trial) for trial in pending])
    assert told(optimizer)[count:] == [trial.x.tolist() for trial in pending]
    assert optimizer.ask()


def test_a_pickle_names_no_class_but_the_optimizer():
    names = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            if not module.startswith("numpy"):
                names.add(name)
            return super().find_class(module, name)

    for make, _ in RUNS.values():
        optimizer = make()
        Watching(io.BytesIO(pickle.dumps((optimizer.ask(), optimizer)))).load()
    assert names == {"Optimizer", "_unpickled"}


def test_a_newer_pickle_is_refused():
    state = RUNS["exact"][0]().__getstate__() | {"version": pickled.VERSION + 1}
    with pytest.raises(bl.CheckpointError, match="Upgrade"):
        bl.Optimizer.__new__(bl.Optimizer).__setstate__(state)
