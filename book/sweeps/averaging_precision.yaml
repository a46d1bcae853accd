title: Averaging time against precision
notebook: 05_tikhonov
grid:
  averaging_s: {log: [0.3, 30, 5]}
repeats: 3
plot: [distance_sd_nm, sd_x_nm, bound_x_nm, error_nm]
