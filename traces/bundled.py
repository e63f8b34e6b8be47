"""The recordings of PARSEC programs that come with the package: docs/guides/traces.md."""

from pathlib import Path

SAMPLES = Path(__file__).parent / "samples"


def bundled_recordings(structure: str = "*") -> list[Path]:
    """Each is named PROGRAM.STRUCTURE.parquet, where the structure is dtlb or l2."""
    return sorted(SAMPLES.glob(f"*.{structure}.parquet"))


def study_recordings() -> list[Path]:
    """A short region of a PARSEC program, named PROGRAM.STRUCTURE.parquet: the l3 or the stlb."""
    return sorted(SAMPLES.glob("study/*.parquet"))


def bundled_faults(percent: int) -> list[Path]:
    """Page faults with 25, 50 or 75% of the heap resident: see docs/guides/page-faults.md."""
    return sorted(SAMPLES.glob(f"faults/*.{percent}.csv.xz"))
