"""Print each kernel's time beside its floor: the time of its vector arithmetic if nothing waited.

Needs Linux on x86-64, valgrind, objdump and a build with AVX2, whose instructions are counted.
The argument is the processor's clock in GHz; the default is what Linux reports.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["ELLIPSA_NUM_THREADS"] = "1"

import collections
import functools
import re
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np

import ellipsa as el
from ellipsa import gchi2, integrity

COUNTED, TIMED = 4000, 100_000
LANES = {"baseline": 2, "avx2": 4, "avx512": 8}
# The cycles for which an instruction holds its unit, on AMD's Zen cores. The units work abreast.
KINDS = {
    r"v(mul|fn?m(add|sub)\d+)[ps]d": ("multiply", 0.5),
    r"v(add|sub)[ps]d": ("add", 0.5),
    r"vdiv[ps]d": ("divide", 5),
    r"vsqrt[ps]d": ("divide", 8.5),
}


def problems(size):
    """Return a call and its number of items, for each row."""
    rng = np.random.default_rng(0)

    def gaussians(n):
        root = rng.normal(size=(size, n, n))
        return rng.normal(size=(size, n)), root @ root.swapaxes(1, 2) / n + 0.1 * np.eye(n)

    def tails(signs):
        weights = signs * rng.uniform(0.1, 1, (size, len(signs)))
        nc = rng.chisquare(1, weights.shape)
        x = rng.normal(gchi2.mean(weights, 1, nc), gchi2.var(weights, 1, nc) ** 0.5 / 2)
        return functools.partial(gchi2.cdf, x, weights, 1, nc)

    a, b, gaussian = el.Ellipsoid(*gaussians(3)), el.Ellipsoid(*gaussians(3)), gaussians(3)
    rows = rng.normal(size=(size, 3, 3))
    values = np.einsum("kij,kj->ki", rows, a.center) + rng.uniform(-0.3, 0.3, (size, 3))
    x, y = (el.Estimate(3 * mean, cov, bound=cov[::-1]) for mean, cov in map(gaussians, (2, 2)))
    bias = rng.uniform(0, 20, size)
    calls = {
        "`gchi2.cdf`, 3 terms": tails(np.ones(3)),
        "`gchi2.cdf`, 20 terms": tails(np.ones(20)),
        "`gchi2.cdf`, 4 signed terms": tails(np.array([1, 1, -1, -1])),
        "`gaussian_mass`, n = 3": lambda: a.gaussian_mass(*gaussian),
        "`intersects`, n = 3": lambda: a.intersects(b),
        "`fogel_huang`, 3 strips": lambda: el.fogel_huang(a, rows, values, 0.3),
        "`validate`, m = 2": lambda: el.validate(x, y, max_correlation=1),
        "`discrepancy`, m = 2": lambda: el.discrepancy(x, y, max_correlation=1),
        "`missed_detection_bound`": lambda: integrity.missed_detection_bound(bias, 57, 4, 1, 2),
        "truncated mean and cov, n = 3": lambda: el.TruncatedGaussian(*gaussian, a).cov(),
    }
    return {name: (call, size) for name, call in calls.items()}


@functools.cache
def mnemonics(library):
    listing = subprocess.check_output(["objdump", "-d", "--no-show-raw-insn", library], text=True)
    return {int(at, 16): name for at, name in re.findall(r"(?m)^ *([0-9a-f]+):\t(\w+)", listing)}


def cycles(dump):
    """Return the cycles of the busiest unit, for the instructions of ellipsa in one profile."""
    counts, library, is_inclusive = collections.Counter(), "", False
    for line in dump.read_text().splitlines():
        if line.startswith("ob="):
            library = line[3:]
        elif line.startswith("0x") and "_native" in library and not is_inclusive:
            at, count = line.split()
            counts[mnemonics(library).get(int(at, 16), "")] += int(count)
        is_inclusive = line.startswith("calls=")
    units = collections.Counter()
    for pattern, (unit, cost) in KINDS.items():
        units[unit] += cost * sum(n for name, n in counts.items() if re.fullmatch(pattern, name))
    return max(units.values())


def count():
    """Run this script under callgrind, which writes a profile whenever `os.getppid` is called."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["valgrind", "-q", "--tool=callgrind", f"--callgrind-out-file={folder}/out"]
        command += ["--dump-instr=yes", "--dump-line=no", "--dump-before=getppid"]
        command += ["--compress-pos=no", "--compress-strings=no", sys.executable, sys.argv[0]]
        environment = os.environ | {"ELLIPSA_SIMD": "avx2"}
        output = subprocess.check_output([*command, "--count"], env=environment, text=True)
        items = [int(word) for word in output.split()]
        dumps = sorted(Path(folder).glob("out.*"), key=lambda path: int(path.suffix[1:]))
        return [cycles(dump) / n for dump, n in zip(dumps[-len(items) :], items, strict=True)]


def main(problems):
    if "--count" in sys.argv:
        rows = problems(COUNTED).values()
        os.getppid()
        for call, items in rows:
            call()
            os.getppid()
            print(items)
        return
    reported = re.search(r"cpu MHz\s*: (\S+)", Path("/proc/cpuinfo").read_text())[1]
    clock = float(sys.argv[1]) if sys.argv[1:] else float(reported) / 1000
    chosen = os.environ.get("ELLIPSA_SIMD") or el._native.available()[-1]
    floors = np.array(count()) * LANES["avx2"] / LANES[chosen] / clock
    print(
        f"{chosen}, {clock:.2f} GHz\n\n| problem | ns an item | floor, ns | ratio |\n"
        + "|---" * 4
        + "|"
    )
    for (name, (call, items)), floor in zip(problems(TIMED).items(), floors, strict=True):
        time = min(timeit.repeat(call, number=1, repeat=15)) / items * 1e9
        print(f"| {name} | {time:.0f} | {floor:.1f} | {time / floor:.1f} |")


if __name__ == "__main__":
    main(problems)
