title: The sample's jumps against a campaign's hours
notebook: campaign
grid:
  jump_nm: [0, 0.05, 0.1, 0.2]
repeats: 3
plot: [hours, saving, batches, distance_sd_nm]
