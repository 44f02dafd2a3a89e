"""What every layer needs: argument checks, the machine's limits, threads, progress, compiling."""
