"""TeNPy's DMRG on the open East chain, at the smallest bond dimension that comes within 1e-8 of the eigenvalue.

The tilted generator is made symmetric by the root of the stationary law. Its negative is the Hamiltonian.
"""

import json
import logging
import math
import time

from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
from tenpy.models.lattice import Chain
from tenpy.models.model import CouplingModel, MPOModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import SpinHalfSite

SITES, C, K = 100, 0.2, 0.1
SCGF, ERROR = 1.149190061460077, 1e-8


def east() -> MPOModel:
    site = SpinHalfSite(conserve=None)
    up = 0.5 * site.Id + site.Sz
    site.add_op("Up", up)
    site.add_op("Flip", C * site.Id + (1 - 2 * C) * up - math.exp(K) * math.sqrt(C * (1 - C)) * site.Sigmax)
    lattice = Chain(SITES, site, bc="open", bc_MPS="finite")
    terms = CouplingModel(lattice)
    terms.add_coupling(1.0, 0, "Up", 0, "Flip", 1)
    terms.add_onsite_term(1.0, 0, "Flip")
    return MPOModel(lattice, terms.calc_H_MPO())


def solve(model: MPOModel, bond_dimension: int) -> tuple[float, float]:
    """The eigenvalue and the processor seconds."""
    began = time.process_time()
    state = MPS.from_product_state(
        model.lat.mps_sites(), [[math.sqrt(1 - C), math.sqrt(C)]] * SITES, unit_cell_width=SITES
    )
    options = {"trunc_params": {"chi_max": bond_dimension, "svd_min": 1e-10}, "max_E_err": ERROR, "max_S_err": 1.0}
    energy, _ = TwoSiteDMRGEngine(state, model, options).run()
    return -energy, time.process_time() - began


logging.disable(logging.WARNING)
model = east()
for bond_dimension in range(12, 33, 2):
    scgf, seconds = solve(model, bond_dimension)
    if abs(scgf - SCGF) <= ERROR:
        print(json.dumps({"scgf": scgf, "bond_dimension": bond_dimension, "cpu_seconds": seconds}))
        break
