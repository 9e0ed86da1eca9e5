# One option under five estimators. All but mlqmc draw on the same shards.
studies:
  mlmc: &call
    model: gbm
    tolerance: [0.04, 0.02]
  mc: {<<: *call, estimator: mc}
  mlqmc: {<<: *call, estimator: mlqmc}
  ml2r: {<<: *call, estimator: ml2r}
  unbiased: {<<: *call, estimator: unbiased}
