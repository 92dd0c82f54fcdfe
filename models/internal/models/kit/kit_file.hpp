#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "models/kit/move_plan.hpp"
#include "models/kit/network_weights.hpp"
#include "r2b2/defender_kit.hpp"

namespace r2b2 {

/// All that a defender file of format 2 or 3 holds.
struct KitWeights {
  Shape shape;
  double epsilon = 0;
  NetworkWeights purifier;
  std::optional<NetworkWeights> witness;
  double witness_weight = 0;
  double clean_level = 0;
  double match_radius = 0;
  /// From format 3 on: the purifier takes any size, gray too. `shape` is then that of its training.
  bool any_size = false;
  std::optional<MovePlan> moves;

  /// Whether the kit was fitted with the user's own witness model, which lies beside the file.
  [[nodiscard]] bool needs_own_witness() const { return moves && !witness && witness_weight > 0; }
};

/// The least side of the images that a kit for any size takes.
inline constexpr int kLeastPhotoSide = 96;

/// The bytes of the file. Weights are rounded to 16 bits.
std::string encode_kit(const KitWeights& weights);
/// Throws InputError, which says what is wrong with the file called `name`.
KitWeights decode_kit(const std::string& bytes, const std::string& name);

/// Whether the file begins as those of format 2 and later do. Format 1 is TorchScript.
bool is_plain_kit(const std::filesystem::path& file);

DefenderKit make_kit(const KitWeights& weights);
/// A classifier with gradients, from a network whose output is logits.
std::shared_ptr<Classifier> plain_classifier(NetworkWeights weights, Shape shape);

}  // namespace r2b2
