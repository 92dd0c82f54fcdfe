# r2b2 play: a match names the two predators, and then the prey.
game: predator-prey
repeats: 10
rounds: 150
match: [0-vs-0-vs-0, 0-vs-0-vs-1, 2-vs-0-vs-1, 2-vs-2-vs-1]
