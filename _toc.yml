format: jb-book
root: book/index
parts:
  - caption: Try it
    chapters:
      - file: book/microscope
  - caption: The paper
    chapters:
      - file: book/00_background
      - file: book/01_protocol
      - file: book/02_bloch
      - file: book/03_signal_maps
      - file: book/04_reverse_monte_carlo
      - file: book/05_tikhonov
      - file: book/06_spin_noise
      - file: book/scorecard
  - caption: Beyond the paper
    chapters:
      - file: book/beyond/reconstruct
      - file: book/beyond/moving_tip
      - file: book/beyond/real_labels
      - file: book/beyond/measured_signal
      - file: book/beyond/faulty_scans
      - file: book/beyond/many_spins
      - file: book/beyond/planning
      - file: book/beyond/campaign
      - file: book/beyond/rough_apparatus
      - file: book/beyond/other_detectors
  - caption: Guide
    chapters:
      - file: book/guide/examples
      - file: book/guide/your_instrument
      - file: book/guide/your_data
      - file: book/guide/analyse
      - file: book/guide/files
      - file: book/guide/sweeps
      - file: book/guide/paper_alone
      - file: book/guide/api
      - file: book/guide/performance
      - file: book/guide/compatibility
      - file: book/guide/changelog
      - file: book/guide/publishing
      - file: book/guide/contributing
  - caption: Look up
    chapters:
      - file: book/notation
      - file: book/references
