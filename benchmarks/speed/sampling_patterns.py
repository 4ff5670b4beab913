"""Time each sampling pattern at 256², and measure a TSP mask's peak memory at 1024²."""

import resource
import statistics
import sys
import time

from ghsn_cli.simulation.sampling import SAMPLINGS, make_mask

DENSITY = 0.18
SEEDS = range(5)


def seconds_for(size: int, sampling: str, seed: int) -> float:
    start = time.perf_counter()
    make_mask((size, size), sampling, DENSITY, seed)
    return time.perf_counter() - start


def peak_megabytes() -> float:
    """Of the whole process. macOS counts in bytes, Linux in kibibytes."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def main() -> None:
    for sampling in SAMPLINGS:
        median = statistics.median(seconds_for(256, sampling, seed) for seed in SEEDS)
        print(f"{sampling:8} 256x256    {median:6.3f} s (median of {len(SEEDS)} seeds)")
    seconds = seconds_for(1024, "tsp", seed=0)
    print(f"{'tsp':8} 1024x1024  {seconds:6.3f} s, peak memory {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    main()
