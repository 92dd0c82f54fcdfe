# r2b2 play: level 1 expects random search, and meets GP-MW.
# The prior is the authors'. Without the gp-* keys it fits the payoffs better.
game: synthetic
relation: general-sum
level0: gp-mw
believed-level0: random
match: [0-vs-0, 1-vs-0]
tables: 10
repeats: 5
rounds: 150
gp-mean: 0
gp-variance: 1
gp-noise: 1
gp-noise-in-bound: true
