"""Convergence diagnostics, on arrays laid out (column, chain, draw). docs/glossary.md defines ESS, R-hat and TV.

R-hat, ESS and the Monte Carlo error follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021),
"Rank-normalization, folding, and localization", with ArviZ's conventions, so that the two agree.
"""
