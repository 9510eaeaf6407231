"""A classifier of handwritten digits whose weights are whole numbers from -3 to 3.

Rounding leaves it no gradient. The images come with scikit-learn, from the UCI repository (Alpaydin
and Kaynak, 1998). Run this file to train it, and to draw weights.png.
"""

from pathlib import Path

import freemessage as fm
import numpy as np
from sklearn.datasets import load_digits

LARGEST, TRAINING, MINIBATCH = 3, 1400, 32


def quantised(weights):
    return np.clip(np.round(weights), -LARGEST, LARGEST)


def scores(p, images):
    return images @ quantised(p["weights"]) + quantised(p["bias"])


@fm.jit
def cross_entropy(p, noise, data):
    rows = noise.integers(TRAINING, size=MINIBATCH)
    own = 0.5 * scores(p, data["images"][rows])
    own -= own.max(axis=1, keepdims=True)
    return np.mean(np.log(np.exp(own).sum(1)) - own[np.arange(MINIBATCH), data["labels"][rows]])


def digits():
    """The centred images and their labels, shuffled. The first 1,400 are for training."""
    images, labels = load_digits(return_X_y=True)
    order = np.random.default_rng(0).permutation(len(labels))
    images = images[order] / 16
    return {"images": images - images[:TRAINING].mean(0), "labels": labels[order]}


def first_weights():
    return {"weights": np.zeros((64, 10)), "bias": np.zeros(10)}


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    data = digits()
    found = fm.minimize(
        cross_entropy, first_weights(), data=data, c=0, evaluations=100_000, replicates=1
    ).x
    right = scores(found, data["images"]).argmax(1) == data["labels"]
    title = f"{right[TRAINING:].mean():.1%} of {len(right) - TRAINING} unseen images are right"
    print(title)
    figure, panels = plt.subplots(1, 10, figsize=(9, 1.5), layout="constrained")
    for digit, panel in enumerate(panels):
        weights = quantised(found["weights"][:, digit]).reshape(8, 8)
        picture = panel.imshow(weights, cmap="RdBu_r", vmin=-LARGEST, vmax=LARGEST)
        panel.set(title=digit, xticks=[], yticks=[])
    figure.colorbar(picture, ax=panels, ticks=[-LARGEST, 0, LARGEST], shrink=0.7, pad=0.01)
    figure.suptitle(title)
    figure.savefig(Path(__file__).with_name("weights.png"), dpi=100)
