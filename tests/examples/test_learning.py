"""The examples that train on a data set and in the environment, as the manual runs them."""

import re
import shlex
from contextlib import chdir, redirect_stdout
from io import StringIO
from runpy import run_path
from unittest.mock import patch

import pytest

import mustache
from mustache.cli import build_app
from tests.forecaster_server.serving import ROOT
from tests.gem5_configs.simulating import needs_gem5, simulate
from tests.test_manual import example

pytestmark = pytest.mark.slow


def follow(folder, lines):
    """Runs shell lines in this process, which has loaded torch already. Returns their output."""
    for name in ("traces", "examples"):
        (folder / name).symlink_to(ROOT / name)
    lines = re.sub(
        r"(\S*)\{(\S*)\}(\S*)",
        lambda found: " ".join(found[1] + each + found[3] for each in found[2].split(",")),
        lines.replace("\\\n", ""),
    )
    with chdir(folder), redirect_stdout(StringIO()) as printed:
        for program, *words in map(shlex.split, lines.splitlines()):
            if program == "mustache":
                build_app(words[0])(words, standalone_mode=False)
            else:
                with patch("sys.argv", words):
                    run_path(words[0], run_name="__main__")
    return printed.getvalue()


@pytest.fixture(scope="module")
def imitator(tmp_path_factory):
    folder = tmp_path_factory.mktemp("imitator")
    return folder, follow(folder, example("docs/guides/datasets.md", "sh"))


@pytest.fixture(scope="module")
def agent(tmp_path_factory):
    """Trained briefly, and on a shorter recording."""
    folder = tmp_path_factory.mktemp("agent")
    line = example("docs/guides/agents.md", "sh").strip().replace("canneal", "freqmine")
    return folder, follow(folder, f"{line} 1024")


def test_the_imitator_beats_lru_on_a_program_that_it_did_not_train_on(imitator):
    _, printed = imitator
    trained_on, scored = printed.split("gem5.opt")
    assert "swaptions" not in trained_on
    assert re.search(r"(?m)Imitator\S+ .* 0\.[1-9]\d\d +[\d.]+$", scored), scored
    assert example("docs/guides/datasets.md", "text") in printed


def test_the_agent_does_as_a_policy_what_it_does_in_the_environment(agent):
    folder, printed = agent
    assert example("docs/guides/agents.md", "text").splitlines()[-1] in printed
    lru, replayed, opt = (int(n.replace(",", "")) for n in re.findall(r"(\S+) misses", printed))
    env = mustache.EvictionEnv(ROOT / "traces/samples/freqmine.l2.parquet", warmup=0.5)
    saved = run_path(ROOT / "examples/train_agent.py")["Agent"]
    network = saved(env.structure, folder / "agent.safetensors").network
    (features, info), ended = env.reset(), False
    while not ended:
        features, _, ended, _, info = env.step(network.predict(features, deterministic=True)[0])
    assert info["misses"] == replayed > opt and replayed != lru


def test_the_guides_loop_misses_as_lru_does(capsys):
    with chdir(ROOT):
        exec(example("docs/guides/agents.md", "python"), {})
    (lru,) = mustache.replay(ROOT / "traces/samples/freqmine.l2.parquet", "lru")
    assert capsys.readouterr().out == f"{lru.misses}\n"


class TestInGem5:
    pytestmark = needs_gem5

    @pytest.mark.parametrize("trained", ["imitator", "agent"])
    def test_the_printed_command_runs_and_replays_to_its_victims(self, request, trained, workload):
        folder, printed = request.getfixturevalue(trained)
        script, *flags = re.search(r"gem5.opt (.*) -- PROGRAM", printed)[1].split()
        with chdir(folder):
            run = simulate(folder / "out", script, *flags, "--record", "--", workload, 100)
            run.assert_replays()
        assert run.total("nonLruVictims") > 100
