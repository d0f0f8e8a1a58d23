#!/usr/bin/env python3
"""Draws random models, runs fkclone on each, and counts the answers that are wrong without a warning.

usage: sweep.py BINARY fixed|remedy|target|derived|aimed|coverage|large [--first SEED] [--count N] [--show SEED]

fixed   random sizes, schemes and guides, often too small on purpose
remedy  the same; then the warnings' remedies are followed, up to three times, and the last run is judged
target  only k and a target_error of 1e-3 of Λ, under --max-wall 10
derived as fixed, with 1, 2 or 8 replicas and often an ordered start; the slope, Λ″ and the profile are judged
aimed   only k and a target on the slope, Λ″ or the profile, under --max-wall 10; it must end within 1.5 times that
coverage  ample sizes with 1, 2 or 8 replicas; gives the share of the 95% intervals that hold the truth
large   sizes of papers and a tilt towards a frozen phase, with only k and a target, under --max-wall 30; Λ must not lie
        below what one frozen state proves

The truth is otherwise `fkclone exact`, or a closed form on the long rings. --show prints one case as a config.
"""

import argparse
import cmath
import collections
import json
import math
import random
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from typing import Any

Table = dict[str, Any]
# A model, an observable, k, and roughly the model's jumps in unit time.
Case = tuple[Table, Table, float, float]

THREE_SIGMA = 1.92  # the 99.73% half-width over the 95% one, at seven degrees of freedom
WALL, LARGE_WALL = 10, 30
TARGET_SHARES = {"slope": 0.005, "curvature": 0.05, "profile": 0.01}


def spread(r: random.Random, low: float, high: float) -> float:
    return float(f"{math.exp(r.uniform(math.log(low), math.log(high))):.3g}")


def tilt(r: random.Random, low: float, high: float) -> float:
    return r.choice([-1, 1]) * spread(r, low, high)


def kind(r: random.Random, *names: str) -> Table:
    return {"kind": r.choice(names)}


def chain(r: random.Random) -> Case:
    n, slowest = r.choice([2, 3, 5, 10, 30]), 1 / r.choice([2, 10, 100])
    rates = [[0.0] * n for _ in range(n)]
    for i in range(n):
        for j in sorted({(i + 1) % n, (i - 1) % n, r.randrange(n)} - {i}):
            rates[i][j] = spread(r, slowest, 2)
            rates[j][i] = rates[j][i] or spread(r, slowest, 2)
    state = {"kind": "custom", "state": [round(r.gauss(0, 1), 2) for _ in range(n)]}
    return (
        {"kind": "chain", "rates": rates},
        r.choice([{"kind": "activity"}, {"kind": "entropy"}, state]),
        tilt(r, 0.05, 2),
        3,
    )


def two_wells(r: random.Random) -> Case:
    n, height, slant = r.choice([9, 15, 25]), r.uniform(2, 9), r.uniform(-3, 3)
    energy = [height * ((2.6 * i / (n - 1) - 1.3) ** 2 - 1) ** 2 + slant * i / n for i in range(n)]
    rates = [
        [round(math.exp((energy[i] - energy[j]) / 2), 6) if abs(i - j) == 1 else 0 for j in range(n)] for i in range(n)
    ]
    model = {"kind": "chain", "rates": rates, "initial": r.choice([1, "stationary"])}
    return model, {"kind": "custom", "state": [i / n for i in range(n)]}, tilt(r, 0.03, 1), 3


def ring(r: random.Random) -> Case:
    n = r.choice([6, 10, 14])
    model = {"kind": "exclusion", "sites": n, "particles": r.randint(2, n // 2), "left": r.choice([0, 0.3, 1])}
    return model, kind(r, "current", "activity", "bond-current"), tilt(r, 0.03, 1.5), n / 3


def reservoirs(r: random.Random) -> Case:
    n = r.choice([5, 8, 12])
    model = {"kind": "exclusion", "sites": n, "boundary": "open", "left": r.choice([0, 0.3, 1])}
    model |= {key: spread(r, 0.1, 1) for key in ("alpha", "beta", "gamma", "delta")[: r.choice([2, 4])]}
    return model, kind(r, "current", "activity", "bond-current", "occupation"), tilt(r, 0.03, 1.5), n / 3


def glass(r: random.Random) -> Case:
    n = r.choice([6, 10, 13])
    model = kind(r, "east", "fa") | {"sites": n, "c": r.choice([0.1, 0.2, 0.3, 0.5])}
    return model, kind(r, "activity", "activity", "occupation"), tilt(r, 0.01, 1), n / 3


def contact(r: random.Random) -> Case:
    n = r.choice([6, 10, 13])
    model = {"kind": "contact", "sites": n, "infection": spread(r, 0.5, 3), "field": r.choice([0.001, 0.01, 0.1])}
    return model, kind(r, "activity", "occupation"), tilt(r, 0.01, 1), 1.5 * n


def ising(r: random.Random) -> Case:
    model = {
        "kind": "ising",
        "sites": r.choice([8, 12, [3, 3], [3, 4]]),
        "beta": spread(r, 0.2, 1.2),
        "field": r.choice([0, 0, 0.1, 0.3]),
    }
    return model, kind(r, "activity", "energy", "magnetisation"), tilt(r, 0.01, 0.7), 5


def particles(r: random.Random) -> Case:
    model = r.choice(
        [{"kind": "zero-range", "rate": r.choice(["1", "1 + 3/n", "n"])}, {"kind": "inclusion", "d": spread(r, 0.1, 2)}]
    )
    model |= {"sites": r.choice([3, 5, 7]), "particles": r.randint(3, 8), "left": r.choice([0, 0.5])}
    return model, kind(r, "current", "activity", "bond-current"), tilt(r, 0.03, 1), 8


def gene(r: random.Random) -> Case:
    size, decay = r.choice([5, 10, 20]), {"name": "decay", "equation": "X -> 0", "rate": 1}
    if r.random() < 0.5:
        make = {
            "name": "make",
            "equation": "0 -> X",
            "propensity": f"{size}*({spread(r, 0.1, 0.4)} + 2*X^4/({size}^4 + X^4))",
        }
        model = {"kind": "network", "species": {"X": r.choice([0, 2 * size])}, "reaction": [make, decay]}
        return model, {"kind": "custom", "jump": {"make": 1}}, tilt(r, 0.01, 0.4), 3 * size
    switch = [{"equation": equation, "rate": spread(r, 0.01, 1)} for equation in ("Off -> On", "On -> Off")]
    model = {
        "kind": "network",
        "species": {"Off": 1, "On": 0, "X": 0},
        "reaction": [*switch, {"equation": "On -> On + X", "rate": size}, decay],
    }
    return model, {"kind": "custom"} | r.choice([{"jump": {"decay": 1}}, {"state": "X"}]), tilt(r, 0.01, 0.4), 2 * size


def long_exclusion(r: random.Random) -> Case:
    n = r.choice([32, 64, 128])
    return {"kind": "exclusion", "sites": n}, {"kind": "current"}, spread(r, 0.03, 1), n / 3


def long_ising(r: random.Random) -> Case:
    n = r.choice([32, 64, 128])
    return {"kind": "ising", "sites": n, "beta": spread(r, 0.2, 1)}, {"kind": "activity"}, tilt(r, 0.02, 0.7), n / 3


FAMILIES = [chain, two_wells, ring, reservoirs, glass, contact, ising, particles, gene, long_exclusion, long_ising]


def frozen(r: random.Random, seed: int) -> tuple[Table, str, float]:
    """A large model, its observable, and a state's escape rate: staying there proves that Λ ≥ −rate."""
    shape = r.choice([[r.randint(60, 200)], [r.randint(8, 20), r.randint(8, 20)], [r.randint(5, 7)] * 3])
    n, c, sites = math.prod(shape), r.choice([0.2, 0.3, 0.4, 0.5]), r.randint(40, 160)
    particles, b, beta = r.randint(sites // 5, 4 * sites // 5), spread(r, 2.5, 6), spread(r, 0.3, 0.9) / len(shape)
    field, corner = spread(r, 0.02, 0.2), {"sites": shape, "boundary": "open", "outside": 0, "c": c, "initial": "1"}
    return [
        (
            {"kind": "contact", "sites": shape, "infection": spread(r, 2, 4) / len(shape), "field": field},
            "activity",
            n * field,
        ),
        ({"kind": "fa"} | corner, "activity", c * len(shape)),
        ({"kind": "east"} | corner, "activity", c * len(shape)),
        ({"kind": "fa", "sites": shape, "c": c, "initial": "1"}, "activity", 2 * c * len(shape)),
        ({"kind": "exclusion", "sites": sites, "particles": particles}, "current", 1),
        ({"kind": "exclusion", "sites": sites, "particles": particles, "left": 1}, "activity", 2),
        (
            {"kind": "zero-range", "sites": sites // 2, "particles": particles // 2, "rate": f"1 + {b} / n"},
            "current",
            1 + b / (particles // 2),
        ),
        ({"kind": "ising", "sites": shape, "beta": beta}, "activity", n / (1 + math.exp(4 * beta * len(shape)))),
    ][seed % 8]


def closed_form(model: Table, k: float) -> float:
    """Λ of the two rings of docs/method.md."""
    n = model["sites"]
    if model["kind"] == "ising":
        g, z, angles = math.tanh(2 * model["beta"]), math.exp(k), (math.pi * (2 * j + 1) / n for j in range(n))
        return (
            -n / 2
            + sum(math.sqrt((g - z * math.cos(q)) ** 2 + z * z * (1 - g * g) * math.sin(q) ** 2) for q in angles) / 2
        )
    low, high, m = -14, 14, n // 2
    for _ in range(60):
        middle = (low + high) / 2
        roots = [(1 - cmath.sqrt(1 - 4 * cmath.exp(middle + 1j * math.pi * (2 * j + 1) / m))) / 2 for j in range(m)]
        low, high = (middle, high) if sum(cmath.log(1 - w).real for w in roots) < k * m else (low, middle)
    return -sum(w.real for w in roots)


def toml(value: object, top: bool = True) -> str:
    if isinstance(value, dict):
        pairs = [f"{key} = {toml(item, False)}" for key, item in value.items()]
        return "\n".join(pairs) if top else "{ " + ", ".join(pairs) + " }"
    return "[" + ", ".join(toml(item, False) for item in value) + "]" if isinstance(value, list) else json.dumps(value)


def call(binary: str, job: str, config: Table, *flags: str) -> Table | None:
    """The result at the one k, or None if the command failed or ran out of time."""
    with tempfile.TemporaryDirectory() as folder:
        words = [binary, job, "-", "--json", "--threads", "1", "-o", f"{folder}/out.h5", *flags]
        try:
            done = subprocess.run(words, input=toml(config), capture_output=True, text=True, timeout=2 * LARGE_WALL)
        except subprocess.TimeoutExpired:
            return None
    return None if done.returncode else json.loads(done.stdout)["results"][0]


def draw(binary: str, seed: int, mode: str) -> tuple[str, Table, float | None, float | None]:
    """A family's name, a config, and its true Λ and Λ′."""
    r, family = random.Random(seed), FAMILIES[seed % (len(FAMILIES) - 2 * (mode in ("derived", "aimed", "coverage")))]
    if mode == "large":
        model, observable, escape = frozen(r, seed)
        run = {
            "k": -spread(r, *((0.05, 0.4) if model["kind"] in ("contact", "ising") else (0.008, 0.1))),
            "seed": seed,
            "target_error": float(f"{escape / 200:.2g}"),
        }
        return (
            model["kind"],
            {"model": model, "observable": {"kind": observable}, "run": run, "output": {"trajectories": 0}},
            -escape,
            None,
        )
    model, observable, k, pace = family(r)
    config = {"model": model, "observable": observable, "run": {"k": k, "seed": seed}, "output": {"trajectories": 0}}
    if family in (long_exclusion, long_ising):
        scgf, slope = closed_form(model, k), (closed_form(model, k + 1e-5) - closed_form(model, k - 1e-5)) / 2e-5
    else:
        exact = call(binary, "exact", config | ({"exact": {"max_count": 200}} if family is gene else {}))
        if not exact or exact["warnings"]:
            return family.__name__, config, None, None
        scgf, slope = exact["scgf"], exact["slope"]
    run = config["run"]
    if mode == "derived":
        config["measure"], run["replicas"] = {"profile": True}, r.choice([1, 2, 8, 8])
        model |= {"initial": "1"} if family in (glass, contact, ising) and r.random() < 0.5 else {}
    if mode == "aimed":
        name = r.choice(["slope", "curvature", "profile"])
        scale = max(map(abs, parts(solved(binary, config), name)[0]))
        run["targets"] = {name: float(f"{TARGET_SHARES[name] * max(scale, 0.01):.2g}")}
        return family.__name__, config, scgf, slope
    if mode == "coverage":
        config["measure"], replicas = {"profile": True}, r.choice([1, 2, 8])
        run |= {"replicas": replicas, "clones": 512, "time": round(2.4e4 / replicas / pace) + 100, "burn_in": 100}
        run |= {"selection": "resample", "guide": r.choice(["none", "auto"])}
        return family.__name__, config, scgf, slope
    if mode == "target":
        run["target_error"] = float(f"{1e-3 * max(abs(scgf), 0.1):.2g}")
        return family.__name__, config, scgf, slope
    run |= {
        "selection": r.choice(["mean-field", "resample", "resample", "cloning"]),
        "guide": r.choice(["none", "none", "auto"]),
    }
    while "time" not in run or run["clones"] * run["time"] * 8 * pace > (1.5e7 if run["guide"] == "none" else 6e6):
        run |= {"clones": r.choice([64, 256, 1024, 1024]), "time": r.choice([30, 100, 100, 400])}
    return family.__name__, config, scgf, slope


def solved(binary: str, config: Table) -> Table:
    cap = {"exact": {"max_count": 200}} if config["model"]["kind"] == "network" else {}
    return call(binary, "exact", config | cap | {"measure": {"profile": True}})


def parts(result: Table, name: str) -> tuple[list[float], list[float | None], list[float | None]]:
    """The values of a result or a measure, and the two ends of their intervals."""
    if name == "profile":
        own = result["measures"][name]
        return own["mean"], *own.get("ci95", ([], []))
    return [result[name]], *([end] for end in result.get(f"{name}_ci95") or (None, None))


def judge_aimed(binary: str, config: Table, result: Table) -> tuple[str, str]:
    ((name, target),) = config["run"]["targets"].items()
    pairs = zip(parts(result, name)[0], parts(solved(binary, config), name)[0], strict=True)
    off = max(math.inf if value is None else abs(value - truth) / target for value, truth in pairs)
    codes = [warning["code"] for warning in result["warnings"]]
    return "within" if off <= 1.5 else "warned" if codes else "WRONG", f"{name} is {off:.2g} targets off {codes}"


def coverage(binary: str, seed: int) -> dict[tuple[str, int], float]:
    """For each number that a run gives with no warning, the share of its intervals that hold the truth."""
    _, config, scgf, _ = draw(binary, seed, "coverage")
    result, shares = scgf is not None and call(binary, "run", config), {}
    if result and not result["warnings"]:
        exact = solved(binary, config)
        for name in ("slope", "curvature", "rate", "profile"):
            rows = zip(parts(exact, name)[0], *parts(result, name)[1:], strict=True)
            if held := [low <= truth <= high for truth, low, high in rows if low is not None]:
                shares[name, config["run"]["replicas"]] = sum(held) / len(held)
    return shares


def print_coverage(binary: str, seeds: range) -> None:
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda seed: coverage(binary, seed), seeds))
    for name, replicas in sorted({key for run in runs for key in run}):
        shares = [run[name, replicas] for run in runs if (name, replicas) in run]
        print(f"{name}, {replicas} replicas: {100 * sum(shares) / len(shares):.1f}% of {len(shares)} runs")


def judge_derived(binary: str, config: Table, result: Table) -> tuple[str, str]:
    exact = solved(binary, config)
    got, want = result["measures"]["profile"], exact["measures"]["profile"]["mean"]
    rows = [
        (key, result[key], result[f"{key}_stderr"], exact[key], abs(exact[key]))
        for key in ("slope", "curvature")
        if result[key] is not None
    ]
    rows += [("profile", *row, max(map(abs, want))) for row in zip(got["mean"], got["stderr"], want, strict=True)]
    known, allowed = [row for row in rows if None not in row], 7 if config["run"]["replicas"] == 8 else 10
    for name, value, stderr, truth, scale in known:
        if abs(value - truth) > allowed * stderr + 1e-3 * scale + 1e-9:
            return "WRONG", f"{name} {value:.5g} ± {stderr:.2g}, exact {truth:.5g}"
    return "right" if 2 * len(known) > len(rows) else "unmeasured", ""


def judge(binary: str, seed: int, mode: str) -> tuple[str, str, str]:
    """A family's name, one word for the outcome, and its details."""
    name, config, scgf, slope = draw(binary, seed, mode)
    if scgf is None:
        return name, "skipped", ""
    flags = ["--max-wall", str(LARGE_WALL if mode == "large" else WALL)]
    result = call(binary, "run", config, *flags)
    for _ in range(3 if mode == "remedy" else 0):
        remedies = [
            pair for warning in (result or {}).get("warnings", []) for pair in warning.get("remedy", {}).items()
        ]
        if remedies:
            flags += [word for key, value in remedies for word in ("--set", f"{key}={toml(value, False)}")]
            result = call(binary, "run", config, *flags)
    if not result:
        return name, "unfinished", ""
    if mode == "large":
        is_low = result["scgf"] < scgf - 1.5 * config["run"]["target_error"]
        return (
            name,
            "warned" if result["warnings"] else "WRONG" if is_low else "right",
            f"Λ {result['scgf']:.6g}, at least {scgf:.6g}",
        )
    if mode == "aimed":
        return name, *judge_aimed(binary, config, result)
    if mode == "derived":
        return name, *(("warned", "") if result["warnings"] else judge_derived(binary, config, result))
    error, rounding = result["scgf"] - scgf, 1e-7 * max(1, abs(scgf))
    half = result["ci95"][1] - result["scgf"]
    details = f"Λ {result['scgf']:.7g} ± {result['stderr']:.2g}, exact {scgf:.7g}"
    if result["warnings"]:
        return name, "warned-but-right" if abs(error) <= result["stderr"] else "warned", details
    allowed = 1.5 * config["run"]["target_error"] if mode == "target" else THREE_SIGMA * half + abs(result["bias"])
    if abs(error) > allowed + rounding:
        return name, "WRONG", details
    if abs(result["slope"] - slope) > 4.53 * result["slope_stderr"] + 1e-6 * max(1, abs(slope)):
        return name, "WRONG-SLOPE", f"Λ′ {result['slope']:.7g} ± {result['slope_stderr']:.2g}, exact {slope:.7g}"
    return name, "right", details


def sweep(binary: str, mode: str, seeds: range) -> collections.Counter[str]:
    counts = collections.Counter()
    with ThreadPoolExecutor(2) as pool:
        judged = pool.map(lambda seed: judge(binary, seed, mode), seeds)
        for seed, (name, outcome, details) in zip(seeds, judged, strict=True):
            counts[outcome] += 1
            if (
                outcome.startswith(("WRONG", "unfinished"))
                or mode not in ("fixed", "derived")
                and outcome.startswith("warned")
            ):
                print(seed, name, outcome, details, flush=True)
    return counts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("binary")
    parser.add_argument("mode", choices=["fixed", "remedy", "target", "derived", "aimed", "coverage", "large"])
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=330)
    parser.add_argument("--show", type=int)
    args = parser.parse_args()
    if args.show is None and args.mode == "coverage":
        print_coverage(args.binary, range(args.first, args.first + args.count))
    elif args.show is None:
        print(dict(sweep(args.binary, args.mode, range(args.first, args.first + args.count)).most_common()))
    else:
        _, config, scgf, slope = draw(args.binary, args.show, args.mode)
        print(f"# Λ = {scgf}, Λ′ = {slope}\n{toml(config)}")
