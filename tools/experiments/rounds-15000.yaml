# r2b2 play: 15,000 rounds with a GP that holds at most 400 of them.
game: synthetic
relation: general-sum
level0: gp-mw
match: [0-vs-0, 2-vs-1]
tables: 3
repeats: 1
rounds: 15000
gp-capacity: 400
