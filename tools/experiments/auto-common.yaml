# r2b2 play: an agent that infers its opponent's level, beside each fixed level.
game: synthetic
relation: common
level0: gp-mw
match:
  - auto-vs-0
  - auto-vs-1
  - auto-vs-2
  - 0-vs-0
  - 0-vs-1
  - 0-vs-2
  - 1-vs-0
  - 1-vs-1
  - 1-vs-2
  - 2-vs-0
  - 2-vs-1
  - 2-vs-2
  - 3-vs-0
  - 3-vs-1
  - 3-vs-2
tables: 10
repeats: 5
rounds: 150
