title: Cantilever amplitude against SNR
notebook: 03_signal_maps
grid:
  amplitude_nm: [10, 20, 35, 50, 63.5, 80, 110, 150]
set:
  model: paper  # or bloch, which is what a laboratory would see
plot: [lone_peak_snr, ring_snr, noise_aN_per_nm, blur_nm]
