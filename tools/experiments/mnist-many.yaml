# r2b2 play: the image game on the first 30 MNIST images that the model gets right.
dataset: mnist
correct-only: true
images: 30
repeats: 5
match: [0-vs-0, 1-vs-0, lite-vs-0, 0-vs-1, 0-vs-lite, 2-vs-1, 1-vs-2]
