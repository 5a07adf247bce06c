"""Time PartitionLinker at its defaults on three generated lists: python benchmarks/partition_speed.py [PEOPLE]

The peak memory is the whole process's, the lists included.
"""

import resource
import sys
import time

from linkcr import PartitionLinker
from linkcr.datasets import make_lists
from linkcr.metrics import pairwise_scores

if __name__ == "__main__":
    made = make_lists(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000, random_state=0)
    start = time.perf_counter()
    linker = PartitionLinker(made.fields, random_state=0).fit(made.lists)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (30 if sys.platform == "darwin" else 20)
    print(
        f"{len(made.labels):,} records: {seconds:.1f} s, {peak:.2f} GiB, "
        f"F1 {pairwise_scores(made.labels, linker.labels_).f1:.3f}, "
        f"{linker.posterior_.diagnostics().ess['listed']:.0f} effective draws of the number of people listed"
    )
