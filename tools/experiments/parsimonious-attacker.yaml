# r2b2 play: Parsimonious (level 0) and the level-1 attacker, each against a random defender.
dataset: cifar10
contested: true
images: 1
repeats: 10
level0: [parsimonious, random]
match: [0-vs-0, 1-vs-0]
