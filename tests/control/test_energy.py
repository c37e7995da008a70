"""A radio's costs, against a search over its rates."""

import curveplan
import numpy as np
import pytest
from curveplan.control.energy import EnergyModel, mean_draw_w, mean_rate_bps
from scipy.optimize import linprog

GAINS = np.geomspace(1e-15, 1e-9, 13)


@pytest.mark.parametrize("radio", ["modem", "table"])
def test_the_rate_at_a_price_has_the_most_profit_and_a_mix_the_least_draw(radio, document):
    link = curveplan.Scenario.from_dict(document(radio)).link
    costs, prices = EnergyModel(link, GAINS), np.geomspace(3e-7, 1e-3, 9)
    for at, gain in enumerate(GAINS):
        powers_w = np.append(0, np.geomspace(1e-7, link.max_power_w, 3000))
        rates_bps = link.rate_at(powers_w * gain / link.noise_w)
        draws_w = link.awake_w(powers_w) * (rates_bps > 0)
        chosen = costs.rates_at(prices)[at]
        profit_w = prices * chosen - link.awake_w(link.power_for(chosen, gain)) * (chosen > 0)
        assert profit_w == pytest.approx(
            (prices[:, None] * rates_bps - draws_w).max(axis=1), rel=0.01, abs=2e-3
        )
        for mean_bps in rates_bps.max() * np.array([0.1, 0.45]) if rates_bps.any() and at % 3 == 0 else ():
            bursts = costs.bursts(at, mean_bps, 0.5)
            least_w = linprog(draws_w, [np.ones(len(draws_w))], [0.5], [rates_bps / mean_bps], [1]).fun
            assert mean_rate_bps(bursts) == pytest.approx(mean_bps)
            assert 0.99 * least_w <= mean_draw_w(link, bursts) <= least_w * (1 + 1e-6)
