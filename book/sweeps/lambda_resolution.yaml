title: Tikhonov's λ against resolution
notebook: 05_tikhonov
grid:
  lambda_aN2_nm2: {log: [0.00026, 26, 6]}
plot: [peak_width_nm, peak_contrast, peak_error_nm]
