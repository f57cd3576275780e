"""The experiments of DeFord, Herschlag and Mattingly's paper, and the measures that it could not sample."""
