"""Linear classifiers, whose least adversarial changes have a closed form."""

import numpy as np

SHAPE = (3, 8, 8)
DUAL = {"linf": 1, "l2": 2, "l1": np.inf}


class Linear:
    def __init__(self, classes=5, seed=0):
        self.weights = np.random.default_rng(seed).normal(size=(np.prod(SHAPE), classes))
        self.weights *= np.linspace(0.5, 1.5, classes)  # So the nearest class is often not second.

    def __call__(self, images):
        return ((images.reshape(len(images), -1) - 0.5) @ self.weights).astype(np.float32)

    def vjp(self, images):
        return self(images), lambda slope: (slope @ self.weights.T).reshape(images.shape)

    def least_changes(self, images, norm):
        """For images that are far enough inside [0, 1]."""
        scores = self(images)
        labels = scores.argmax(1)
        gaps = scores.max(1, keepdims=True) - scores
        slopes = np.linalg.norm(self.weights.T[labels, :, None] - self.weights, DUAL[norm], axis=1)
        return np.where(slopes > 0, gaps / np.maximum(slopes, 1e-30), np.inf).min(1)


def gray_images(count, spread=0.03, seed=1):
    noise = np.random.default_rng(seed).uniform(-spread, spread, (count, *SHAPE))
    return (0.5 + noise).astype(np.float32)
