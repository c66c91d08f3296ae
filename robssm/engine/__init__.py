"""What estimation stands on: state modes, likelihoods, scores and simulation, and where they run."""
