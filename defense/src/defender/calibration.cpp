#include "defense/calibration.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "data/image/pixels.hpp"
#include "defender/first_line.hpp"
#include "defense/matching.hpp"
#include "models/perturbations.hpp"
#include "state/thumbnail.hpp"

namespace r2b2 {
namespace {

/// What is needed of a held-out image to answer it at any weight of the witness.
struct Hearing {
  int label;
  bool bare_is_right;
  Answer by_model;
  Answer by_witness;
  float perturbation;
};

/// Counts of the images that a `FirstLine` gets right and the bare model wrong, and the reverse.
struct Balance {
  int gained = 0;
  int lost = 0;
};

Balance balance_of(const std::vector<Hearing>& hearings, const FirstLine& first_line) {
  Balance balance;
  for (const Hearing& each : hearings) {
    if (each.by_model.rejected()) {
      continue;  // An endpoint's own guard may refuse an image that it has just seen.
    }
    const bool right =
        first_line.combine(each.by_model, each.by_witness, each.perturbation).answer.label() ==
        each.label;
    balance.gained += right && !each.bare_is_right ? 1 : 0;
    balance.lost += !right && each.bare_is_right ? 1 : 0;
  }
  return balance;
}

}  // namespace

double share_of_noise_removed(const Dataset& data, const DefenderKit& kit) {
  const FirstLine first_line(kit, kit.epsilon.value());
  Rng rng(0);
  double before = 0;
  double after = 0;
  for (int i = 0; i < std::min(data.size(), 20); ++i) {
    const Image clean = data.image(i);
    const Image noisy =
        clamp_to_unit(add_scaled(clean, *kit.epsilon, sign_blocks(data.shape, 1, 1, true, rng)));
    before += rms_distance(noisy, clean);
    after += rms_distance(first_line.purify(noisy).image, clean);
  }
  return 1 - after / before;
}

double calibrate_match_radius(const Dataset& data, const DefenderKit& kit) {
  // Past this, unrelated images of a larger stream would match by chance.
  constexpr double kWidest = 1;
  const FirstLine first_line(kit, kit.epsilon.value());
  const Sketcher sketcher(thumbnail_shape(data.shape), Rng(0));
  std::vector<Image> details;
  SketchList sketches;
  std::vector<double> distances;
  for (int i = 0; i < data.size(); ++i) {
    const Image image = thumbnail_shape(data.shape) == data.shape
                            ? first_line.purify(data.image(i)).image
                            : thumbnail_of(data.image(i));
    const Image& detail = details.emplace_back(detail_of(image));
    const Sketch sketch = sketcher(image, detail);
    double& distance = distances.emplace_back(kWidest);
    for (const std::size_t other : sketches.nearest(sketch, 64)) {
      if (data.labels[other] != data.labels[i]) {
        distance = std::min(distance, l2_distance(detail, details[other]));
      }
    }
    sketches.push_back(sketch);
  }
  const auto percentile = distances.begin() + std::ssize(distances) / 100;
  std::nth_element(distances.begin(), percentile, distances.end());
  return *percentile;
}

double calibrate_clean_level(const Dataset& data, const DefenderKit& kit) {
  const FirstLine first_line(kit, kit.epsilon.value());
  std::vector<float> sizes(data.size());
  for (int i = 0; i < data.size(); ++i) {
    sizes[i] = first_line.purify(data.image(i)).perturbation;
  }
  const auto percentile = sizes.begin() + std::ssize(sizes) * 97 / 100;
  std::nth_element(sizes.begin(), percentile, sizes.end());
  return *percentile;
}

double fit_witness_weight(Classifier& model, const Dataset& held_out, const DefenderKit& kit,
                          const Monitor& monitor) {
  constexpr double kMostLoss = 0.01;
  const double count = held_out.size();
  const FirstLine purifying(kit, kit.epsilon.value());
  std::vector<Hearing> hearings;
  for (int i = 0; i < held_out.size(); ++i) {
    monitor.check_stop();
    const Image image = held_out.image(i);
    const Purified purified = purifying.purify(image);
    hearings.push_back({held_out.labels[i], model.classify(image).label() == held_out.labels[i],
                        model.classify(purifying.model_input(purified.image, image)),
                        kit.witness->classify(image), purified.perturbation});
    monitor.progress("fitting the witness's weight", i + 1, held_out.size());
  }
  const auto heard = static_cast<double>(std::ranges::count_if(
      hearings, [](const Hearing& each) { return !each.by_model.rejected(); }));
  if (heard < count) {
    monitor.message(fmt::format("warning: the model refused {} of the {} purified images",
                                count - heard, count));
  }
  DefenderKit tried = kit;
  double largest = 0;
  for (const double weight : {0.03, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1.0}) {
    tried.witness_weight = weight;
    const auto [gained, lost] = balance_of(hearings, FirstLine(tried, kit.epsilon.value()));
    // The loss with one standard error on top, which is never 0 however few images there are.
    if (lost - gained + std::sqrt(lost + gained + 1) <= kMostLoss * heard) {
      largest = weight;
    }
  }
  return largest;
}

}  // namespace r2b2
