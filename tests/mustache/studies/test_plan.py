"""What a study file means, what is refused, and what makes a job run again. Nothing here runs."""

import codecs
import hashlib
import json
import shutil

import pytest

from gem5_configs import release
from gem5_configs.running.run_record import RunRecord
from mustache.studies.digests import Digests
from mustache.studies.planning.folder_names import folder_names
from mustache.studies.study_file import load_study
from mustache_base.errors import InputError
from mustache_base.fingerprints import stamp_of
from tests.mustache.studies.studying import mine, plan, write_study
from traces.bundled import SAMPLES

PROGRAM = '[benchmarks.true]\nprogram = "true"\n'
RECORDING = f'[benchmarks.l2]\ntrace = "{SAMPLES}/swaptions.l2.parquet"\n'
MODEL = """
[policies.p]
memory = "pseudo-opt:model=m"
[models.m]
policy = "pseudo-opt"
traces = ["traces/belady.txt"]
capacity = 3
"""


def hashes(path):
    return {labels.policy: step.id.hash for labels, step in plan(path).jobs.items()}


@pytest.mark.parametrize(
    ("top", "rest", "message"),
    [
        ("seed = [1]", "", "seed: unknown key. Did you mean 'seeds'?"),
        ("seeds = [1, 1]", "", "seeds: it must list at least one, and each only once"),
        ('seeds = ["1"]', "", "seeds.0: Input should be a valid integer"),
        ("time-limit = 60", "", 'time-limit: 60 is not a length of time, such as "90s"'),
        ("", "[policies.L2 ARC]", "is not TOML"),
        ("", '[policies."a b"]\ndtbl = "lru"', "\"a b\".dtbl: unknown key. Did you mean 'dtlb'?"),
        ("", '[policies.p]\nmemory = "lur"', "policies.p.memory: unknown policy 'lur'. Did you"),
        ("", '[policies.p]\nmemory = "mustache:horizn=3"', "Did you mean 'horizon'?"),
        ("", '[policies.p]\nmemory = "mine.py:Noted:depth=1"', "policies.p.memory: policy Noted"),
        ("", '[policies.p]\nmemory = "gone.py:A"', "policy file gone.py does not exist"),
        ("", '[policies.p]\nmemory = "mustache"', "trains on the warm-up, and the benchmark"),
        ("", '[policies.p]\nmemory = "pseudo-opt:model=x"', "x is neither a folder nor under"),
        ("", '[policies.p]\ninputs = ["gone"]', "policies.p.inputs: "),
        ("", '[machines.m]\nl2_size = "1MiB"', "l2_size: unknown setting. Did you mean 'l2-size'?"),
        ("", "[machines.m]\nl2-size = 256", "machines.m.l2-size: '256' is not a size"),
        ("", '[machines.m]\ncpu = "O3"', "machines.m.cpu: invalid choice"),
        ("", "[machines.m]\ncores = [1, 2]", "machines.m.cores: it takes one value"),
        ("", "[machines.m]\ncores = true", "machines.m.cores: it takes a value"),
        ("", '[machines.m]\nl2 = "lru"', "machines.m.l2: a policy goes in a table"),
        ("", '[slurm]\npartiton = "a"', "slurm.partiton: unknown key. Did you mean 'partition'?"),
        ("", '[benchmarks.b]\ntrace = "gone"', "benchmarks.b.trace: "),
        ("", '[benchmarks.b]\ntrace = "traces/belady.txt"', "such as structure ="),
        ("", '[benchmarks.b]\ntrace = "t"\nsize = "test"', "size is for a PARSEC benchmark"),
        ("", '[benchmarks.b]\npolicies = ["stock", "stok"]', "Did you mean 'stock'?"),
        ("", RECORDING + 'structure = "memory"\n[machines.m]\nmemory-page-size = "4KiB"', "of 64"),
        ("", RECORDING + '[policies.p]\nl2 = "gem5:BRRIPRP"', "only gem5 can run this"),
        ("", MODEL, "models.m: traces/belady.txt marks no warm-up"),
        ("", MODEL + "warmup = 0.5", "policies.p.memory: the model m would be scored on what"),
        ("", MODEL.replace('"pseudo-opt"', '"lru"') + "warmup = 1", "lru has no model to train"),
    ],
)
def test_a_mistake_is_reported_with_its_key(tmp_path, top, rest, message):
    with pytest.raises(InputError) as raised:
        plan(write_study(tmp_path, rest, top))
    assert message in str(raised.value)


def gem5_study(folder, rest, top=""):
    path = folder / "study.toml"
    path.write_text(f'version = 1\nbaseline = "stock"\n{top}\n[policies.stock]\n{rest}')
    return path


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ('[machines.m]\nl2-size = "3KiB"', "machines.m: --l2-size and --l2-ways must give a power"),
        ("[settings]\nmemory-frames = 9", "policies.stock: --memory-frames needs a policy"),
        ('[policies.p]\nl3 = "fifo"', "--l3 is for the L3, and this machine has none"),
        ('[settings]\nruby = true\nl3-size = "2MiB"', "settings: --l3-size is for classic caches"),
        ('[settings]\nbypass = "yes"', "settings.bypass: it is true or false"),
        ('[policies.p]\ndtlb = "gem5:BRRIPRP"', "p.dtlb: gem5:BRRIPRP is for caches only"),
        ('[policies.p]\nl2 = "mustache"', "policies.p.l2: mustache trains on the warm-up"),
        ('[policies.p]\nl2 = "mustache:forecaster=perfect"', "needs the future"),
        ("max-insts = 5\n[machines.m]\nmax-insts = 6", "max-insts: the machine m sets it too"),
        ("[benchmarks.canneal]", "image: canneal needs one. Give --image"),
        ('roi = "begin"', "benchmarks.true.roi: invalid choice"),
        ('[benchmarks.b]\nprogram = "./gone 1"', "benchmarks.b.program: "),
    ],
)
def test_what_gem5_would_refuse_is_refused_first(tmp_path, rest, message):
    with pytest.raises(InputError) as raised:
        plan(gem5_study(tmp_path, PROGRAM + rest))
    assert message in str(raised.value)


def test_a_model_is_not_scored_on_the_run_that_it_was_recorded_from(tmp_path):
    shutil.copy(SAMPLES / "swaptions.l2.parquet", tmp_path / "l2.parquet")
    flags = {"program": ["true"], "warmup_insts": 1000}
    RunRecord(tmp_path).update(flags=flags, structures={"l2": {"recording": "/moved/l2.parquet"}})
    rest = """warmup-insts = 999
        [policies.p]
        l2 = "pseudo-opt:model=m"
        [models.m]
        policy = "pseudo-opt"
        traces = ["l2.parquet"]
    """
    with pytest.raises(InputError, match="Set warmup-insts to 1000 or more"):
        plan(gem5_study(tmp_path, PROGRAM + rest))


def test_all_mistakes_are_reported_at_once(tmp_path):
    path = write_study(tmp_path, '[policies.a]\nmemory = "x"\n[policies.b]\nmemory = "y"\n')
    with pytest.raises(InputError, match=r"(?s)2 mistakes.*policies\.a.*policies\.b"):
        plan(path)
    path.write_text(path.read_text().replace("version = 1", "version = 2"))
    with pytest.raises(InputError, match="reads format version 1, not 2"):
        load_study(path)


def test_a_file_saved_on_windows_reads_the_same(tmp_path):
    path = write_study(tmp_path, '[policies."é"]\n')
    text, study = path.read_text().replace("\n", "\r\n"), load_study(path)
    for data in (codecs.BOM_UTF8 + text.encode(), text.encode("utf-16")):
        path.write_bytes(data)
        assert load_study(path) == study
    path.write_bytes(text.encode("cp1252"))
    with pytest.raises(InputError, match="line 11: this is not UTF-8"):
        load_study(path)


def test_a_replay_takes_its_structure_from_the_machine_and_else_the_recording(tmp_path):
    rest = RECORDING + '[policies.p]\nl2 = "arc"\n[machines.own]\n[machines.big]\nl2-size = "1MiB"'
    planned = plan(write_study(tmp_path, rest))
    own, big = (planned.jobs["l2", "p", machine, 0, None].commands[0] for machine in ("own", "big"))
    assert {"--policy=arc", "--capacity=1024", "--ways=16"} <= set(own)
    assert {"--policy=arc", "--capacity=16384", "--ways=16"} <= set(big)
    assert planned.warnings == ["the policy p sets no memory, so belady replays under lru"]


def test_the_later_levels_and_flags_reach_the_script(tmp_path, monkeypatch):
    monkeypatch.setenv("GEM5", shutil.which("true"))  # planning only hashes it
    rest = """[settings]
        preset = "server"
        bypass = true
        [machines.classic]
        ruby = false
        decision-latency = 5
        [policies.p]
        l3 = "fifo"
        stlb = "arc"
    """
    _, step = plan(gem5_study(tmp_path, PROGRAM + rest)).jobs.values()
    words = {"--preset=server", "--bypass", "--decision-latency=5", "--l3=fifo", "--stlb=arc"}
    assert words <= set(step.commands[0]) and "--ruby" not in step.commands[0]


@pytest.mark.parametrize(
    ("structure", "settings", "words"),
    [
        ("l3", 'preset = "server"\ncores = 2', "--capacity=65536 --ways=16"),
        ("l3", 'l3-size = "1MiB"\nbypass = true', "--capacity=16384 --ways=16 --bypass"),
        ("stlb", 'preset = "server"', "--capacity=1536 --ways=12"),
        ("dtlb", "dtlb-entries = 8\ndtlb-ways = 2", "--capacity=8 --ways=2"),
    ],
)
def test_a_replay_takes_the_later_levels_from_the_machine(tmp_path, structure, settings, words):
    path = write_study(tmp_path, settings=settings)
    block_size = 64 if structure == "l3" else 4096
    path.write_text(
        path.read_text().replace('"memory"', f'"{structure}"\nblock-size = {block_size}')
    )
    (step,) = plan(path).jobs.values()
    shape = [w for w in step.commands[0] if w.startswith(("--capacity", "--ways", "--bypass"))]
    assert shape == words.split()


def test_a_hash_follows_the_inputs_and_nothing_else(tmp_path):
    (home := tmp_path / "first").mkdir()
    path = write_study(home, mine("Noted") + 'inputs = ["table"]\n')
    (home / "table").write_text("1")
    (home / "depth.py").write_text("DEPTH = 1\n")
    (home / "mine.py").write_text((home / "mine.py").read_text() + "import depth\n")

    def changed_by(name, old, new):
        before = hashes(path)
        (home / name).write_text((home / name).read_text().replace(old, new, 1))
        return {policy for policy, found in hashes(path).items() if found != before[policy]}

    assert (
        changed_by("mine.py", "    asked = F", '    """Words."""\n    # More.\n    asked=F')
        == set()
    )
    assert changed_by("study.toml", "version = 1", 'version = 1\ntime-limit = "1h"') == set()
    assert changed_by("mine.py", "residents[0]", "residents[1]") == {"Noted"}
    assert changed_by("depth.py", "1", "2") == {"Noted"}
    assert changed_by("table", "1", "2") == {"Noted"}
    assert changed_by("traces/belady.txt", "0x1000", "0x9000") == {"stock", "Noted"}
    assert changed_by("study.toml", "frames = 3", "frames = 4") == {"stock", "Noted"}
    assert hashes(path) == hashes(shutil.copytree(home, tmp_path / "moved") / path.name)


def test_every_hash_follows_our_own_code(tmp_path, monkeypatch):
    before = hashes(path := write_study(tmp_path, mine("Noted")))
    monkeypatch.setattr(release, "code_digest", lambda: "of an edited checkout")
    assert not before.items() & hashes(path).items()


def test_a_remembered_digest_is_used_only_while_the_file_is_untouched(tmp_path):
    path = SAMPLES / "swaptions.l2.parquet"
    real, saved = hashlib.sha256(path.read_bytes()).hexdigest(), tmp_path / "digests.json"
    for stamp, expected in ((stamp_of(path), "remembered"), ("another", real)):
        saved.write_text(json.dumps({str(path): ["remembered", stamp]}))
        assert Digests(saved).of_file(path).digest == expected


def test_odd_labels_give_safe_and_distinct_folders():
    labels = ["a b", "a/b", "A B", "..", "-rf", "日本", "語", "x" * 300, "x" * 301, "plain"]
    names = folder_names(labels)
    assert len({name.lower() for name in names.values()}) == len(labels)
    assert all(
        n.replace("-", "").replace("_", "").isalnum() and n[0] != "-" for n in names.values()
    )
    assert max(map(len, names.values())) < 64 and names["plain"] == "plain"
