from dataclasses import dataclass
import numpy as np
@dataclass
class Verdict:
    constrained: np.ndarray
    notes: tuple
def judge(spectrum, ring_fit, log_msd, half, converged):
    return Verdict(half < 0.7, () if converged else ("The fit did not converge.",))
