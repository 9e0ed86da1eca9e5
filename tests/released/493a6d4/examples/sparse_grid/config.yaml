# Sparse-grid samples (Giles, Kuo and Sloan, 2018): finer corrections are integrated by lower Smolyak rules. This needs
# few inputs and an output that is smooth in them. Nothing is random, so THE ERROR IS NOT A STATISTICAL ONE: it is
# extrapolated from the last levels, and the interval has no probability. The mean flux is 0.98825554.
studies:
  flux:
    model: smolyak.py:mean_flux
    parameters: {random: {}}
    cost_growth: 2.5
    pilot_samples: 2
    tolerance: 1e-7
