"""Stage 3: run the compiled template in a worker, and record its density calls with their arguments."""
