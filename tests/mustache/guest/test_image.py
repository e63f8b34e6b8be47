import json
import subprocess
from types import SimpleNamespace

import pytest

from gem5_configs import RunError
from gem5_configs.checkpointing.checkpoints import without_tlb_entries
from gem5_configs.guest import images
from gem5_configs.overlay import PROTOCOL_VERSION, check_overlay, source_digest
from mustache.guest import host_tools
from mustache.guest.root_folder import WORK_BEGIN
from tests.forecaster_server.serving import MUSTACHE
from tests.mustache.guest.parsec_stand_in import BUILD, make_tree


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    root = tmp_path_factory.mktemp("a tree")
    make_tree(root)
    return root


def image(folder, *flags):
    # Nothing boots here, so any ELF file will do for a kernel.
    command = [*MUSTACHE, "image", folder, "--kernel", host_tools.find("busybox"), *flags]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.slow
def test_the_disk_holds_the_benchmark_its_input_its_libraries_and_our_hooks(tree, tmp_path):
    done = image(tmp_path / "image", "--parsec", tree, "--add", f"{tree}/input.txt:/etc/extra")
    assert done.returncode == 0, done.stderr

    def read(path):
        command = [host_tools.find("debugfs"), "-R", f"cat {path}", tmp_path / "image/disk.img"]
        return subprocess.run(command, capture_output=True).stdout

    text = (tree / "input.txt").read_bytes()
    assert read("/parsec/sweep/simdev/input.txt") == read("/etc/extra") == text
    assert WORK_BEGIN in read("/lib/libhooks.so.0")
    for path in ("/parsec/sweep/bin/sweep", "/lib/libc.so.6", "/lib64/ld-linux-x86-64.so.2"):
        assert read(path).startswith(b"\x7fELF")

    made = images.our_image(tmp_path / "image", 1, 3_000_000, None)
    setup, command = made.benchmark("sweep", "simdev", "")
    assert command == "/parsec/sweep/bin/sweep 600 ${NTHREADS}"
    assert 'export WIDTH="${NTHREADS}"' in setup
    assert made.marks_region("true && sweep 1") and not made.marks_region("cat sweep.txt")
    with pytest.raises(RunError, match=r"no simlarge for sweep\. It has: simdev"):
        made.benchmark("sweep", "simlarge", "")

    before = json.loads((tmp_path / "image/image.json").read_text())
    assert "exists already" in image(tmp_path / "image", "--parsec", tree).stderr
    assert json.loads((tmp_path / "image/image.json").read_text()) == before


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--benchmark", "canneal"], "Built: sweep"),
        (["--size", "simlarge"], "has inputs for simdev"),
        (["--build", "icc"], BUILD),
        (["--add", "nothing"], "does not exist"),
        (["--parsec", "/"], "not a PARSEC tree"),
    ],
)
@pytest.mark.slow
def test_a_bad_request_names_its_cause_and_leaves_nothing(tree, tmp_path, flags, cause):
    done = image(tmp_path / "image", "--parsec", tree, *flags)
    assert done.returncode == 2 and cause in done.stderr
    assert not list(tmp_path.iterdir())


def test_only_tlb_entries_leave_a_checkpoint():
    cache = "[board.cache]\n_size=3\n\n"
    tlb = "[board.cores0.core.mmu.dtb]\n_size={}\nlruSeq=9\n\n"
    entry = "[board.cores0.core.mmu.dtb.Entry0]\npaddr=1\nvaddr=2\n\n"
    assert without_tlb_entries(tlb.format(1) + entry + cache) == tlb.format(0) + cache


def test_a_gem5_that_cannot_be_served_is_refused():
    def built(version, digest):
        return SimpleNamespace(protocol_version=version, source_digest=digest)

    with pytest.raises(RunError, match=r"without the gem5-mustache overlay.*EXTRAS"):
        check_overlay(None)
    with pytest.raises(RunError, match=r"protocol version 99.*EXTRAS"):
        check_overlay(built(99, source_digest()))
    assert "other overlay sources" in check_overlay(built(PROTOCOL_VERSION, "0"))[0]
    assert not check_overlay(built(PROTOCOL_VERSION, source_digest()))
