# The loss of a large portfolio of firms that share a market factor.
studies:
  # Each tranche's expected loss, as a share of its width.
  tranches:
    model: credit
    parameters: &portfolio
      start: 5
      drift: 0.08
      correlation: 0.2
      horizon: 5
      output:
        - min(loss, 0.03)/0.03
        - min(max(loss - 0.03, 0), 0.04)/0.04
        - max(loss - 0.07, 0)/0.93
    outputs: [equity, mezzanine, senior]
    tolerance: {equity: 0.001, mezzanine: 0.0005, senior: 0.00001}

  value_at_risk:
    model: credit
    parameters: {<<: *portfolio, output: loss}
    statistic: {quantile: [0.9, 0.99]}
    tolerance: 0.002
