"""Beyond the paper: real labels, faulty scans, a fit that counts the spins, planning and files."""
