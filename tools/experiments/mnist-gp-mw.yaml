# r2b2 play: the image game on the first contested image of MNIST, with GP-MW at level 0.
dataset: mnist
contested: true
images: 1
repeats: 10
level0: gp-mw
match: [0-vs-0, 1-vs-0, lite-vs-0, 0-vs-1, 0-vs-lite, 2-vs-1, 1-vs-2]
