# r2b2 play: 1,500 rounds with a GP that holds at most 400 of them.
game: synthetic
relation: general-sum
level0: gp-mw
match: [0-vs-0, 2-vs-1]
tables: 3
repeats: 1
rounds: 1500
gp-capacity: 400
