"""Beyond the paper: real labels, faulty scans, a fit that counts spins, campaigns and files."""
