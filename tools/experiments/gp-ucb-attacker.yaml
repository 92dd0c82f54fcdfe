# r2b2 play: GP-UCB against no defense (level 0), and against R2-B2-Lite.
dataset: cifar10
contested: true
images: 1
repeats: 10
level0: [gp-ucb, none]
match: [0-vs-0, 0-vs-lite]
