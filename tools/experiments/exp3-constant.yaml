# r2b2 play: constant-sum games drawn from a GP, with EXP3 at level 0.
# The prior is the authors'. Without the gp-* keys it fits the payoffs better.
game: synthetic
relation: constant-sum
level0: exp3
match: [0-vs-0, lite-vs-0, 1-vs-0, 2-vs-1, 3-vs-2]
tables: 10
repeats: 5
rounds: 150
gp-mean: 0
gp-variance: 1
gp-noise: 1
gp-noise-in-bound: true
