#!/usr/bin/env python3
"""The share of the 95% intervals of `fkclone probability` that hold the truth: coverage.py BINARY [SEEDS]."""

import json
import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor


def above(normal: float) -> float:
    return math.erfc(normal / math.sqrt(2)) / 2


TWO_SUMS = """model = { kind = "iid", draws = { p.distribution = "normal", q.distribution = "normal" } }
observable = [{ name = "a", kind = "custom", state = "p" }, { name = "b", kind = "custom", state = "q" }]
event = { time = 20, where = "a > 1 or b < -1.02" }"""
# Levy's law is stable: a sum of n such terms is n² times one.
HEAVY = """model = { kind = "iid", distribution = "normal" }
observable = { kind = "custom", state = "1 / x^2" }
event = { time = 10, above = 1e7 }"""
STATIONARY = """model = { kind = "recursion", distribution = "normal", next = "0.6 * x + 0.8 * z" }
event = { stationary = "x > 3", relative_error = 0.1 }"""
CASES = [
    ("an event with two nearest points", TWO_SUMS, above(math.sqrt(20)) + above(1.02 * math.sqrt(20))),
    ("a heavy-tailed sum", HEAVY, math.erf(1e-3 / math.sqrt(2))),
    ("a stationary chance", STATIONARY, above(3)),
]


def covers(config: str, truth: float, seed: int) -> bool:
    words = [sys.argv[1], "probability", "-", "--json", "--threads=1", f"--set=event.seed={seed}"]
    found = json.loads(subprocess.run(words, input=config, capture_output=True, text=True, check=True).stdout)
    return bool(abs(found["probability"] - truth) <= found["relative_error"] * found["probability"])


if __name__ == "__main__":
    seeds = range(int(sys.argv[2]) if sys.argv[2:] else 400)
    with ThreadPoolExecutor(2) as pool:
        for name, config, truth in CASES:
            held = sum(pool.map(covers, [config] * len(seeds), [truth] * len(seeds), seeds))
            print(f"{name}: {100 * held / len(seeds):.1f}% of {len(seeds)} seeds", flush=True)
