title: Monte Carlo step size against acceptance
notebook: 05_tikhonov
grid:
  step_nm: [0.0005, 0.001, 0.002, 0.004, 0.008, 0.016]
repeats: 2
plot: [acceptance, warm_ess, warm_error_nm]
