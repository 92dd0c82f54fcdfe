# r2b2 play: three players, each with payoffs of its own.
# The prior is the authors'. Without the gp-* keys it fits the payoffs better.
game: synthetic
relation: general-sum
level0: gp-mw
actions: 30
match: [0-vs-0-vs-0, lite-vs-0-vs-0, 1-vs-0-vs-0, 2-vs-1-vs-0, 2-vs-1-vs-1]
tables: 10
repeats: 5
rounds: 150
gp-mean: 0
gp-variance: 1
gp-noise: 1
gp-noise-in-bound: true
