# r2b2 evaluate: Parsimonious, with and without the paper's defender, which is told the label.
# Its second form explores less, since each move that it tries is also an answer.
dataset: cifar10
correct-only: true
images: 72  # With the shipped classifier, 70 of them fall without a defense.
attack: parsimonious
defense: [none, paper-told-label, "paper-told-label:exploration=0.02:starts=2"]
epsilon: 0.05
queries: 500
