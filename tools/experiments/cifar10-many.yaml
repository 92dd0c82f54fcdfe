# r2b2 play: the image game on the first 9 CIFAR-10 images that the model gets right.
dataset: cifar10
correct-only: true
images: 9
repeats: 5
match: [0-vs-0, 1-vs-0, lite-vs-0, 0-vs-1, 0-vs-lite]
