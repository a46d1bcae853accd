title: Burst length against blur
notebook: 03_signal_maps
grid:
  burst_us: {log: [0.1, 6.4, 7]}
set:
  model: paper  # or bloch, which is what a laboratory would see
plot: [blur_nm, thickness_nm, lone_peak_snr, ring_snr, bound_x_nm]
