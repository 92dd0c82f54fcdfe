# r2b2 play: level 2 simulates level 1 with 1,000 draws of its own.
dataset: mnist
contested: true
images: 1
repeats: 10
match: 2-vs-1
samples: 1000
shared-samples: false
