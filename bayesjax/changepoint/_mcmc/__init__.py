"""The same posterior by Markov chain Monte Carlo."""
