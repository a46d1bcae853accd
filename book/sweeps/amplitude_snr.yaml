title: Cantilever amplitude against SNR
notebook: 03_signal_maps
grid:
  amplitude_nm: [10, 20, 35, 50, 63.5, 80, 110, 150]
set:
  model: paper  # or bloch, which is what a laboratory would see
  y2_nm: 60  # the second spin is off the map: where two rings overlap, the peak doubles
plot: [peak_snr, ring_snr, peak_aN_per_nm, noise_aN_per_nm, blur_nm]
