#pragma once

#include <functional>

#include "r2b2/attack.hpp"

// Steps that several attacks take.
namespace r2b2 {

double dot(const Image& a, const Image& b);

/// For L-infinity, L2 and L1.
double distance_in(Norm norm, const Image& a, const Image& b);

/// The pattern over its L2 length.
Image unit_length(const Image& pattern);

/// The pattern at length 1 in the task's norm: its signs, or itself over its L2 length.
Image unit_step(const AttackTask& task, Image pattern);

/// The original, moved `scale` times epsilon along the pattern, and clamped to [0, 1].
Image moved_along(const AttackTask& task, const Image& pattern, double scale = 1);

/// The signs of the `count` largest values, at an L1 length of 1.
Image sparse_signs(Image gradient, int count);

/// A point of the L1 ball's surface, at which a few random values have moved far.
Image l1_corner(const AttackTask& task, Rng& rng);

/// Epsilon as the change of a typical pixel: itself, or an L2 radius over the root of the size.
double pixel_epsilon(const AttackTask& task);

/// Gaussian noise that is drawn on a grid of at most `cells` a side, and enlarged to `shape`.
Image coarse_noise(Shape shape, int cells, Rng& rng);

/// Flips all the signs, then each half, each quarter and so on down to single values, and starts
/// over. A flip is undone unless `keep` returns true. Only an exception ends it.
[[noreturn]] void flip_ever_finer(Image& signs, const std::function<bool()>& keep);

/// The side of a random search's squares, once it has spent `progress` of its budget. The first
/// squares cover `share` of the image. Near the end, the side may be 0.
int square_side(double progress, double share, Shape shape);

/// What score-based searches minimize. As in their papers, that is the margin for an untargeted
/// attack, and cross-entropy for a targeted one.
double objective(const AttackTask& task, const Reply& reply);

}  // namespace r2b2
