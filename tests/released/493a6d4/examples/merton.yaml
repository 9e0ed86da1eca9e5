# Options on a price that diffuses and jumps. See docs/models/finance.md.
studies:
  call:
    model: merton
    parameters: {volatility: 0.2, jump_rate: 1, jump_mean: 0.1, jump_std: 0.2}
    tolerance: [0.03, 0.01]

  barrier_with_crashes:  # about one fall of a quarter in two years
    model: merton
    parameters: {payoff: down_and_out, barrier: 80, jump_rate: 0.5, jump_mean: -0.3, jump_std: 0.1}
    tolerance: 0.01
