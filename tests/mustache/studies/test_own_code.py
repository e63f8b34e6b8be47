"""A user's predictors, prefetchers and trained or compiled policies in a study."""

import pytest

from mustache.studies.results import read_study
from mustache_base.errors import InputError
from tests.gem5_configs.simulating import needs_gem5
from tests.mustache.studies.studying import batch, out_of, plan, replayed, write_study
from tests.mustache.studies.test_plan import PROGRAM, gem5_study
from tests.replacement.engine.test_trainable_policy import POPULAR
from tests.replacement.engine.test_user_kernels import STAMPS
from tests.replacement.policies.mustache.test_user_predictor import AHEAD, LEARNS, predictor_file

PREFETCHER = "import mustache\nclass Mine(mustache.Prefetcher):\n    def predict(self): return []"


@pytest.mark.parametrize(
    ("entry", "source"),
    [
        ('memory = "own.py:Mine"', STAMPS),
        (
            'memory = "mustache:forecaster=own.py:Mine"',
            f"import mustache\nclass Mine(mustache.Predictor):\n    {AHEAD}",
        ),
        pytest.param(
            'memory = "lru"\nmemory-prefetcher = "own.py:Mine"', PREFETCHER, marks=needs_gem5
        ),
    ],
    ids=["compiled", "predictor", "prefetcher"],
)
def test_a_job_runs_again_when_its_code_changes(tmp_path, entry, source):
    text = f"[policies.p]\n{entry}\n"
    only_in_gem5 = "prefetcher" in entry
    path = gem5_study(tmp_path, PROGRAM + text) if only_in_gem5 else write_study(tmp_path, text)
    hashes = []
    for own, beside in ("", 1), ("# a comment", 1), ("X = 1", 1), ("X = 1", 2):
        (tmp_path / "own.py").write_text(f"{source}\nimport beside\n{own}")
        (tmp_path / "beside.py").write_text(f"Y = {beside}")
        hashes.append(plan(path).to_run()[-1].id.hash)
    assert hashes[0] == hashes[1] and len(set(hashes)) == 3


MODELS = """
[policies.popular]
memory = "popular.py:Popular:model=counts"
[policies.predicted]
memory = "mustache:forecaster=mine.py:Mine,model=chain"
[models.counts]
policy = "popular.py:Popular:size=7"
traces = ["{trace}"]
capacity = 3
warmup = 1
[models.chain]
policy = "mustache:forecaster=mine.py:Mine,horizon=2"
traces = ["{trace}"]
capacity = 3
warmup = 1
"""


def study_of_models(folder, text):
    path = write_study(folder, text)
    (folder / "taught.txt").write_text("".join(f"{page << 12:#x}\n" for page in [1, 2, 5] * 9))
    (folder / "popular.py").write_text(POPULAR)
    predictor_file(folder, LEARNS)
    return path


@pytest.mark.slow
def test_shared_models_are_trained_and_used(tmp_path):
    path = study_of_models(tmp_path, MODELS.format(trace="taught.txt"))
    done = batch(path)
    assert done.returncode == 0, done.stderr
    misses = {job.policy: replayed(job)["misses"] for job in read_study(out_of(path)).jobs}
    # By hand: sparing 1, 2 and 5 leaves misses at 1 2 3 4 5 3 4 5.
    assert misses["stock"] == 10 and misses["popular"] == 8 and misses["predicted"] < 10
    assert not plan(path).to_run()
    (tmp_path / "popular.py").write_text(POPULAR.replace("% len(self.counts), 1", "% 7, 2"))
    assert len(plan(path).to_run()) == 2  # its model, and its job


def test_a_model_is_refused_for_its_own_trace_or_another_class(tmp_path):
    with pytest.raises(InputError, match=r"(?s)counts would be scored.*chain would be scored"):
        plan(study_of_models(tmp_path, MODELS.format(trace="traces/belady.txt")))
    swapped = MODELS.format(trace="taught.txt").replace("forecaster=mine.py:Mine,model", "model")
    with pytest.raises(InputError, match=r"is for policy mustache:forecaster=mine\.py:Mine, not"):
        plan(study_of_models(tmp_path, swapped))


READERS = f"""
import mustache
class Mine(mustache.Policy):
    def __init__(self, structure, weights, depth=0): pass
    def victim(self, residents, ref): return residents[0]
class Ahead(mustache.Predictor):
    def __init__(self, weights): pass
    {AHEAD}
class Next(mustache.Prefetcher):
    class Options(mustache.Prefetcher.Options):
        weights: str
    def predict(self): return []
"""


@pytest.mark.parametrize(
    "entry",
    [
        'memory = "own.py:Mine:depth=2,weights=kept/w.bin"',
        'memory = "own.py:Mine:weights=kept"',
        'memory = "mustache:forecaster=own.py:Ahead:weights=kept/w.bin,horizon=4"',
        'memory = "mustache:forecaster=tdag,fallback=own.py:Mine:weights=kept/w.bin"',
        pytest.param(
            'memory = "lru"\nmemory-prefetcher = "own.py:Next:weights=kept/w.bin"', marks=needs_gem5
        ),
    ],
    ids=["file", "folder", "predictor", "fallback", "prefetcher"],
)
def test_a_job_runs_again_when_a_file_in_its_options_changes(tmp_path, entry):
    text = f"[policies.p]\n{entry}\n"
    only_in_gem5 = "prefetcher" in entry
    path = gem5_study(tmp_path, PROGRAM + text) if only_in_gem5 else write_study(tmp_path, text)
    (tmp_path / "own.py").write_text(READERS)
    (tmp_path / "kept").mkdir()
    hashes = []
    for weights in "first", "first", "other":
        (tmp_path / "kept/w.bin").write_text(weights)
        hashes.append(plan(path).to_run()[-1].id.hash)
    assert hashes[0] == hashes[1] != hashes[2]


@pytest.mark.slow
def test_an_option_may_name_what_the_policy_writes(tmp_path):
    path = write_study(tmp_path, '[policies.p]\nmemory = "mine.py:Logs:log=Logs.starts,folder=."')
    with (tmp_path / "mine.py").open("a") as source:
        source.write("class Logs(Noted):\n    def __init__(self, structure, log, folder): pass")
    (tmp_path / "Logs.starts").touch()
    done = batch(path)
    assert done.returncode == 0, done.stderr
    (tmp_path / "Logs.starts").write_text("")
    assert not plan(path).to_run()
