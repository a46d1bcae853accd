title: Tikhonov's λ against resolution
notebook: 05_tikhonov
grid:
  lambda_aN2_nm2: {log: [0.00026, 26, 6]}
# At the smallest λ the highest peak is noise, and its width is no resolution: see peak_error_nm.
plot: [peak_width_nm, peak_contrast, peak_error_nm]
