"""What knows no physics: errors, atomic files, signals, progress, threads, compiled loops, probes of the machine."""
