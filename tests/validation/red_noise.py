"""Set the errors of leaked fits to steep red noise against the scatter between light curves."""

import argparse
import warnings

import numpy as np
from astropy.modeling.models import Const1D
from astropy.table import Table
from stingray import AveragedPowerspectrum

from astro_whittle import BendingPowerLaw, LeakageConvolved, WhittleFitter, simulate_lightcurve

SIZE, DT, RATE, N_SEGMENTS = 16, 1 / 64, 3e6, 64


def fit(index, seed):
    source = BendingPowerLaw(0.1, 0.03, 0, index, fixed={"x_break": True, "alpha_1": True})
    curve = simulate_lightcurve(source, N_SEGMENTS * SIZE, DT, RATE, "frac", extend=2, seed=seed)
    spectrum = AveragedPowerspectrum(curve, SIZE, norm="frac", silent=True)
    noise = Const1D(2 / RATE, fixed={"amplitude": True})
    fitter = WhittleFitter()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*correlated")  # The table counts these.
        fitter(LeakageConvolved(noise + source, SIZE, DT), spectrum)
    return fitter.result


def study(indices, n_curves):
    rows = []
    for index in indices:
        results = [fit(index, seed) for seed in range(n_curves)]
        row = {"index": index, "flagged": np.mean(["correlated" in str(r) for r in results])}
        for name in ("alpha_2_1", "amplitude_1"):
            fitted = [getattr(result.model, name) for result in results]
            values = [parameter.value for parameter in fitted]
            row[name] = np.mean(values)
            row[f"{name}_scatter_over_error"] = np.std(values, ddof=1) / np.mean(
                [parameter.std for parameter in fitted]
            )
        rows.append(row)
    return Table(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--curves", type=int, default=200)
    study([1.0, 1.5, 2.0, 2.5, 3.0], parser.parse_args().curves).pprint_all()
