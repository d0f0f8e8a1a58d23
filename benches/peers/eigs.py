"""SciPy's `eigs` on the tilted generator of the half-filled exclusion ring of 20 sites. Only the solve is timed."""

import json
import time

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

SITES = 20
TILT = 0.2


def generator() -> scipy.sparse.csr_array:
    words = np.arange(1 << SITES)
    states = words[sum(words >> site & 1 for site in range(SITES)) == SITES // 2]
    rows, columns = [], []
    for site in range(SITES):
        here, there = 1 << site, 1 << (site + 1) % SITES
        movers = np.flatnonzero(states & (here | there) == here)
        rows.append(movers)
        columns.append(np.searchsorted(states, states[movers] ^ (here | there)))
    places = np.concatenate(rows), np.concatenate(columns)
    hops = scipy.sparse.csr_array((np.ones(len(places[0])), places))
    return scipy.sparse.csr_array(np.exp(TILT) * hops - scipy.sparse.diags_array(hops.sum(axis=1)))


def main() -> None:
    matrix = generator()
    # The start that fkclone takes too. From a random one, ARPACK is slower and can settle on a lower eigenvalue.
    start = np.ones(matrix.shape[0])
    began = time.process_time()
    values, _ = scipy.sparse.linalg.eigs(matrix, k=1, which="LR", v0=start)
    print(json.dumps({"scgf": values[0].real, "cpu_seconds": time.process_time() - began}))


if __name__ == "__main__":
    main()
