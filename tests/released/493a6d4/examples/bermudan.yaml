# Early exercise: a lower and an upper bound on the price. See docs/models/finance.md.
studies:
  max_call:  # Andersen and Broadie's, whose price is 13.902
    model: bermudan
    parameters: {payoff: max_call, spot: [100, 100], dividend: 0.1, maturity: 3, exercise_dates: 9}
    tolerance: 0.01

  put:
    model: bermudan
    parameters: {payoff: put, spot: 36, strike: 40, rate: 0.06, exercise_dates: 50}
    tolerance: 0.002
