format: jb-book
root: book/index
parts:
  - caption: The paper
    chapters:
      - {file: book/01_protocol, title: 1. The protocol}
      - {file: book/02_bloch, title: 2. The Bloch equations}
      - {file: book/03_signal_maps, title: 3. Signal maps}
      - {file: book/04_reverse_monte_carlo, title: 4. Reverse Monte Carlo}
      - {file: book/05_tikhonov, title: 5. Tikhonov deconvolution}
      - {file: book/06_spin_noise, title: 6. Spin noise}
      - file: book/scorecard
  - caption: Beyond the paper
    chapters:
      - file: book/beyond/moving_tip
      - file: book/beyond/many_spins
      - file: book/beyond/planning
  - caption: Guide
    chapters:
      - file: book/guide/your_data
      - file: book/guide/files
      - file: book/guide/sweeps
      - file: book/guide/api
      - file: book/guide/performance
      - file: book/guide/compatibility
      - file: book/guide/contributing
